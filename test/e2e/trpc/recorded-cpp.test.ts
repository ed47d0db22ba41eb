// Exchanges with a real tRPC-Cpp server, with the gateway in each of the two places.
import { createServer } from "node:net";
import { fromBinary, toJson } from "@bufbuild/protobuf";
import { afterAll, describe, expect, test, vi } from "vitest";
import { NO_ENVELOPE } from "../../../codecs/core/call.ts";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { message } from "../../../codecs/core/payload.ts";
import { decompress } from "../../../codecs/formats/convert.ts";
import { DEMO_PROTOS, readData } from "../../support/files.ts";
import { client, exposed, PROBE, route, STREAMS, send, serveConfig } from "../../support/gateway.ts";
import {
  listening,
  onFrames,
  rawClient,
  registry,
  scriptedBackend,
  splitStream,
  splitUnary,
  transportTo,
  trpcClient,
  unaryFrame,
} from "../../support/peers.ts";
import { load, parse } from "../../support/schema.ts";

const { methodsByName } = load(DEMO_PROTOS);
const text = (bytes) => Buffer.from(bytes).toString();
const metadataOf = (entries) => new Map(Object.entries(entries).map(([key, value]) => [key, Buffer.from(value)]));
const recordings = JSON.parse(readData("trpc-cpp-frames.json")).map(({ name, frames, clientSaw }) => {
  const side = (from) => frames.filter((frame) => frame.from === from).map(({ hex }) => Buffer.from(hex, "hex"));
  return { name, clientSaw, sent: side("client"), answered: side("server") };
});
const REFUSED = recordings.find(({ name }) => name === "snappy-id2-framed-refused");
const streams = recordings.filter(({ name }) => name.startsWith("stream-"));
const unary = recordings.filter((each) => each !== REFUSED && !streams.includes(each));

function payloadOf({ head, body }) {
  const bytes = body.subarray(0, body.length - head.attachmentSize);
  const compressor = registry.compressorById(head.contentEncoding);
  return message(bytes, registry.serializerById(head.contentType), compressor?.variantFor?.(bytes) ?? compressor);
}

async function asJson(payload, func) {
  const { output } = methodsByName.get(text(func));
  const { bytes, serializer } = await decompress(payload, 1 << 20);
  const binary = serializer.name === "json" ? parse(output, bytes) : bytes;
  return toJson(output.descriptor, fromBinary(output.descriptor, binary), { useProtoFieldName: true });
}

const errorOf = ({ code, business, message }) => ({ ret: business ? 0 : code, func_ret: business ? code : 0, message });

/** The C++ server of one recording at a time. As it does, it puts no id in a unary frame's prefix. */
let playing;
const received = [];
const cpp = await listening(
  createServer((socket) =>
    onFrames(socket, (frame) => {
      const { sent, answered } = playing;
      received.push(frame);
      if (frame[2] === 0) {
        const { requestId } = splitUnary("RequestProtocol", frame).head;
        for (const { head, body } of answered.map((each) => splitUnary("ResponseProtocol", each)))
          socket.write(unaryFrame("ResponseProtocol", { ...head, requestId }, body, 0));
        return;
      }
      const due =
        received.length === 1 ? answered.slice(0, 1) : received.length === sent.length ? answered.slice(1) : [];
      for (const each of due) socket.write(Buffer.from(each).fill(frame.subarray(10, 14), 10, 14));
    }),
  ),
  0,
  afterAll,
);
const play = (recording) => {
  playing = recording;
  received.length = 0;
};

test("the recording has its 20 exchanges", () =>
  expect([unary.length, streams.length, recordings.length]).toEqual([14, 5, 20]));

describe("our client, in the place of C++'s", () => {
  test.each(unary)("$name", async (recording) => {
    play(recording);
    const { clientSaw, sent } = recording;
    const request = splitUnary("RequestProtocol", sent[0]);
    const { head, body } = request;
    const { bytes } = payloadOf(request);
    const calling = transportTo("trpc", cpp.port).unary(
      new Lifetime(),
      {
        path: text(head.func),
        envelope: {
          ...NO_ENVELOPE,
          ...{ caller: text(head.caller), callee: text(head.callee), oneWay: head.callType === 1 },
          ...{ metadata: metadataOf(head.transInfo), attachment: body.subarray(bytes.length) },
        },
      },
      payloadOf(request),
    );
    const [{ value, reason }] = await Promise.allSettled([calling]);
    await vi.waitFor(() => expect(received).toHaveLength(1), { interval: 5 });

    const ours = splitUnary("RequestProtocol", received[0]);
    expect([{ ...ours.head, requestId: 0, timeout: head.timeout }, ours.body]).toEqual([head, body]);
    expect(reason && errorOf(reason)).toEqual(clientSaw.error);
    if (clientSaw.reply === undefined) return;
    expect(await asJson(value.payload, head.func)).toEqual(clientSaw.reply);
    expect([text(value.attachment), [...value.metadata.keys()]]).toEqual([
      clientSaw.attachment ?? "",
      recording.name === "metadata" ? ["seen"] : [],
    ]);
  });

  test.each(streams)("$name", async (recording) => {
    play(recording);
    const [sent, answered] = [recording.sent.map(splitStream), recording.answered.map(splitStream)];
    const dataIn = (frames) => frames.filter(({ type }) => type === "data").map(({ bytes }) => bytes);
    const { requestMeta, contentType } = sent[0].meta;
    const serializer = registry.serializerById(contentType);
    const names = { caller: text(requestMeta.caller), callee: text(requestMeta.callee) };
    const outbound = {
      path: text(requestMeta.func),
      envelope: { ...NO_ENVELOPE, ...names, metadata: metadataOf(requestMeta.transInfo) },
    };
    const messages = dataIn(sent).map((bytes) => message(bytes, serializer));
    const replies = [];
    const outcome = await (async () => {
      const reply = await transportTo("trpc", cpp.port).stream(new Lifetime(), outbound, { serializer, messages });
      for await (const each of reply.messages) replies.push(each);
      return { trailers: reply.trailers() };
    })().catch((error) => ({ error: errorOf(error) }));

    expect(splitStream(received[0]).meta).toEqual(sent[0].meta);
    expect(dataIn(received.map(splitStream))).toEqual(dataIn(sent));
    expect(replies).toEqual(dataIn(answered).map((bytes) => message(bytes, serializer)));
    const { error } = recording.clientSaw;
    expect(outcome).toEqual(error ? { error } : { trailers: metadataOf(answered.at(-1).meta.transInfo) });
  });
});

describe("the gateway, between C++'s client and its server", async () => {
  const gateway = await serveConfig(
    {
      listeners: [{ protocol: "trpc" }, {}],
      client: [
        client("cpp", "trpc", cpp.port, { proto: exposed.proto }),
        client("json", "trpc", cpp.port, { proto: exposed.proto, serialization: "json" }),
        client("snappy", "trpc", cpp.port, { proto: exposed.proto, compression: "snappy" }),
      ],
      router: [
        route("/", "cpp"),
        route(`${STREAMS}/Chat`, "json"),
        route("/snappy", "snappy", { rewrite: `${PROBE}/Echo` }),
      ],
    },
    { whenDone: afterAll },
  );

  test.each(unary)("$name", async (recording) => {
    play(recording);
    const { socket, frames } = await rawClient(gateway.port);
    const request = splitUnary("RequestProtocol", recording.sent[0]);
    socket.write(request.frame);
    await vi.waitFor(() => expect([received.length, frames.length]).toEqual([1, recording.answered.length]), {
      interval: 5,
      timeout: 5000,
    });
    const { func, caller, callType, attachmentSize, transInfo } = request.head;
    expect(splitUnary("RequestProtocol", received[0]).head).toMatchObject({
      func,
      caller,
      callType,
      attachmentSize,
      transInfo,
    });
    if (frames.length === 0) return;

    const ours = splitUnary("ResponseProtocol", frames[0]);
    const { error = { ret: 0, func_ret: 0, message: "" }, reply, attachment = "" } = recording.clientSaw;
    const { requestId, ret, funcRet, errorMsg } = ours.head;
    expect({ requestId, ret, func_ret: funcRet, message: text(errorMsg) }).toEqual({ requestId: 0, ...error });
    if (reply === undefined) return;
    expect(await asJson(payloadOf(ours), func)).toEqual(reply);
    expect(text(ours.body.subarray(ours.body.length - ours.head.attachmentSize))).toBe(attachment);
    // C++ reads the id 2 only as a block.
    expect([undefined, payloadOf(request).compressor]).toContain(payloadOf(ours).compressor);
  });

  test.each(streams)("$name", async (recording) => {
    play(recording);
    const { socket, frames } = await rawClient(gateway.port);
    // Its client sends no CLOSE after a server stream's request.
    socket.write(Buffer.concat(recording.sent));
    const { error = { ret: 0, func_ret: 0, message: "" } } = recording.clientSaw;
    if (recording.name === "stream-unknown-method") {
      await vi.waitFor(() => expect(frames).not.toHaveLength(0), { interval: 5, timeout: 5000 });
      const { responseMeta } = splitStream(frames[0]).meta;
      expect([responseMeta.ret, text(responseMeta.errorMsg)]).toEqual([error.ret, error.message]);
      return;
    }
    await vi.waitFor(() => expect(frames.length && splitStream(frames.at(-1)).type).toBe("close"), {
      interval: 5,
      timeout: 5000,
    });
    const [ours, theirs] = [frames.map(splitStream), recording.answered.map(splitStream)];
    const dataIn = (all) => all.filter(({ type }) => type === "data").map(({ bytes }) => bytes);
    // The reply that C++ sends ahead of a client stream's failure is not passed on.
    expect(dataIn(ours)).toEqual(recording.name === "stream-client-error" ? [] : dataIn(theirs));
    const { funcRet, msg, transInfo } = ours.at(-1).meta;
    expect([funcRet, text(msg), transInfo]).toEqual([error.func_ret, error.message, theirs.at(-1).meta.transInfo]);
  });

  test("snappy-id2-framed-refused: the backend's fault, and the message names the fix", async () => {
    play(REFUSED);
    const { status, json } = await send(gateway.ports[1], "/snappy", { body: { text: "hello, gateway", count: 42 } });
    expect(splitUnary("RequestProtocol", received[0]).body).toEqual(
      splitUnary("RequestProtocol", REFUSED.sent[0]).body,
    );
    expect([status, json.code, json.message]).toEqual([500, 121, expect.stringContaining("snappy-block")]);
    await vi.waitFor(() => expect(gateway.logs().at(-1)).toMatchObject({ level: "error", msg: json.message }));
  });
});

test.each([
  ["Go cannot decompress it", 2, "service codec Decompress: snappy: corrupt input"],
  ["the message inside is wrong", 2, "request body deserialize failed"],
  ["it is gzip", 1, "request body decompress failed, decompress type:1"],
])("a refusal stays the backend's own answer if %s", async (_, compression, reason) => {
  const backend = await scriptedBackend(({ reply }) =>
    reply(Buffer.alloc(0), { ret: 1, errorMsg: Buffer.from(reason) }),
  );
  await expect(trpcClient(backend.port)("/a.B/C", "x", { compression })).rejects.toMatchObject({
    code: 1,
    message: reason,
  });
});
