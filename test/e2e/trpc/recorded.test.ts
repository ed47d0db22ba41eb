import { fromBinary, toJson } from "@bufbuild/protobuf";
import { afterAll, describe, expect, test, vi } from "vitest";
import { message } from "../../../codecs/core/payload.ts";
import { decompress } from "../../../codecs/formats/convert.ts";
import { startDemoBackend } from "../../../src/demo/backend.ts";
import { DEMO_PROTOS, ORDER, readData } from "../../support/files.ts";
import {
  LOOPBACK,
  rawClient,
  registry,
  scriptedBackend,
  silentLog,
  splitUnary,
  trpcClient,
} from "../../support/peers.ts";
import { load, parse } from "../../support/schema.ts";

const { methodsByName } = load(DEMO_PROTOS);
const text = (bytes) => Buffer.from(bytes).toString();
const exchanges = JSON.parse(readData("trpc-go-frames.json"))
  .filter(({ name }) => !name.startsWith("stream-"))
  .map(({ name, frames, clientSaw }) => {
    const side = (from, type) =>
      frames.filter((frame) => frame.from === from).map(({ hex }) => splitUnary(type, Buffer.from(hex, "hex")));
    return {
      name,
      clientSaw,
      requests: side("client", "RequestProtocol"),
      replies: side("server", "ResponseProtocol"),
    };
  });

async function asJson(payload, func) {
  const { output } = methodsByName.get(text(func));
  const { bytes, serializer } = await decompress(payload, 1 << 20);
  const binary = serializer.name === "json" ? parse(output, bytes) : bytes;
  return toJson(output.descriptor, fromBinary(output.descriptor, binary), { useProtoFieldName: true });
}

const payloadOf = ({ head, body }) =>
  message(
    body.subarray(0, body.length - head.attachmentSize),
    registry.serializerById(head.contentType),
    registry.compressorById(head.contentEncoding),
  );
const orderJson = await asJson(message(ORDER, registry.serializerById(2)), "/trpc.demo.probe.Probe/EchoOrder");

test("the recording has its 20 unary exchanges", () => expect(exchanges).toHaveLength(20));

describe("our client, in the place of Go's", () => {
  test.each(exchanges)("$name", async ({ requests, replies, clientSaw }) => {
    const backend = await scriptedBackend(
      ({ socket }, seen) => replies[seen.length - 1] && socket.write(replies[seen.length - 1].frame),
    );
    const call = trpcClient(backend.port, { maxConnections: 1 });
    const outcomes = await Promise.allSettled(
      requests.map((request) => {
        const { head, body } = request;
        return call(text(head.func), payloadOf(request).bytes, {
          serialization: head.contentType,
          compression: head.contentEncoding,
          timeoutMs: 2000,
          caller: text(head.caller),
          callee: text(head.callee),
          oneWay: head.callType === 1,
          metadata: new Map(Object.entries(head.transInfo).map(([key, value]) => [key, Buffer.from(value)])),
          attachment: body.subarray(body.length - head.attachmentSize),
        });
      }),
    );

    await vi.waitFor(() => expect(backend.requests).toHaveLength(requests.length));
    for (const [index, { frame, head }] of backend.requests.entries()) {
      // Byte for byte, but for the two that hold what was left of the timeout.
      const withoutTimeout = (bytes) => bytes.toString("hex").replace(/(180.20)..../, "$1");
      expect(withoutTimeout(frame)).toBe(withoutTimeout(requests[index].frame));
      expect(head.timeout).toBeGreaterThan(1000);
    }

    const [{ value, reason }] = outcomes;
    if (clientSaw.error) {
      expect(reason).toMatchObject({
        code: clientSaw.error.code,
        message: clientSaw.error.message,
        business: clientSaw.error.type === 2,
      });
    } else if (clientSaw.reply) {
      expect(await asJson(value.payload, requests[0].head.func)).toEqual(
        clientSaw.reply === "order.json" ? orderJson : clientSaw.reply,
      );
      expect([...value.metadata.keys()]).toEqual("seen" in replies[0].head.transInfo ? ["seen"] : []);
    } else expect(outcomes.map(({ status }) => status)).toEqual(requests.map(() => "fulfilled"));
  });
});

const demo = await startDemoBackend("trpc", LOOPBACK, silentLog);
afterAll(() => demo.close(0));

describe("our server, in the place of Go's", () => {
  test.each(exchanges)("$name", async ({ requests, replies }) => {
    const { socket, frames } = await rawClient(demo.address.port);
    socket.write(Buffer.concat(requests.map(({ frame }) => frame)));
    // Behind a one-way call goes an ordinary one, whose reply must be the first.
    const expected = replies.length > 0 ? replies : exchanges[1].replies;
    if (replies.length === 0) socket.write(exchanges[1].requests[0].frame);
    await vi.waitFor(() => expect(frames).toHaveLength(expected.length), { timeout: 5000 });

    const ours = frames
      .map((frame) => splitUnary("ResponseProtocol", frame))
      .sort((a, b) => a.head.requestId - b.head.requestId);
    for (const [index, theirs] of expected.entries()) {
      const { head, frame } = ours[index];
      expect(frame.subarray(10, 16)).toEqual(theirs.frame.subarray(10, 16));
      expect(head).toMatchObject({
        requestId: theirs.head.requestId,
        ret: theirs.head.ret,
        funcRet: theirs.head.funcRet,
      });
      if (head.ret || head.funcRet) continue;
      expect(head).toMatchObject({
        contentType: theirs.head.contentType,
        contentEncoding: theirs.head.contentEncoding,
      });
      const [got, wanted] = await Promise.all(
        [ours[index], theirs].map((reply) => asJson(payloadOf(reply), requests[index].head.func)),
      );
      expect({ ...got, timeout_ms: 0 }).toEqual({ ...wanted, timeout_ms: 0 });
    }
  });
});
