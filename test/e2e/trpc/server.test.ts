import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { startDemoBackend } from "../../../src/demo/backend.ts";
import { LOOPBACK, rawClient, registry, silentLog, splitUnary, trpcClient, unaryFrame } from "../../support/peers.ts";

const ECHO = "/trpc.demo.probe.Probe/Echo";
const NOTE = Buffer.from("0a026869", "hex");

async function demoPort() {
  const demo = await startDemoBackend("trpc", LOOPBACK, silentLog);
  onTestFinished(() => demo.close(0));
  return demo.address.port;
}

async function exchange(...requests) {
  const { socket, frames } = await rawClient(await demoPort());
  socket.write(Buffer.concat(requests));
  await vi.waitFor(() => expect(frames).toHaveLength(requests.length), { timeout: 5000 });
  return frames.map((frame) => splitUnary("ResponseProtocol", frame));
}

const request = (head, body = NOTE, prefixId = undefined) =>
  unaryFrame("RequestProtocol", { func: Buffer.from(ECHO), ...head }, body, prefixId);

test("an attachment travels both ways", async () => {
  const reply = await trpcClient(await demoPort())(ECHO, NOTE, { attachment: Buffer.from("attached") });
  expect([reply.payload.bytes, reply.attachment.toString()]).toEqual([NOTE, "attached"]);
});

test("a Java client, with no id in the prefix and block snappy as id 2, is answered in kind", async () => {
  const block = await registry.compressorById(5).compress(NOTE);
  const [{ head, body, frame }] = await exchange(request({ requestId: 7, contentEncoding: 2 }, block, 0));
  expect([head.requestId, frame.readUInt32BE(10), head.contentEncoding, body]).toEqual([7, 0, 2, block]);
});

test("a bad request is refused, and the connection goes on", async () => {
  const replies = await exchange(
    request({ requestId: 1 }).fill(0xff, 16, 30),
    request({ requestId: 2 }, Buffer.alloc(11 << 20)),
    request({ requestId: 3, contentEncoding: 99 }),
    request({ requestId: 4 }),
  );
  expect(replies.map(({ head }) => [head.requestId, head.ret])).toEqual([
    [0, 1],
    [2, 1],
    [3, 1],
    [4, 0],
  ]);
});

test("a call that outlives its budget is answered with 24", async () => {
  const [{ head }] = await exchange(
    request({ func: Buffer.from("/trpc.demo.probe.Probe/Sleep"), timeout: 20 }, Buffer.from("10904e", "hex")),
  );
  expect(head.ret).toBe(24);
});

test("another protocol is hung up on", async () => {
  const { socket, frames } = await rawClient(await demoPort());
  socket.write("GET / HTTP/1.1\r\n\r\n");
  await once(socket, "close");
  expect(frames).toEqual([]);
});
