// Our client and our server, on a link whose delay is simulated.
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ClientConnection } from "../../../../../codecs/transport/http2/client/connection.ts";
import { nextTurn, POST, serveHttp2, socketPair } from "../../../../support/http2.ts";

const BODY = Buffer.alloc(4e6);
const ignore = () => undefined;

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "setInterval", "performance"] }));
afterEach(() => vi.useRealTimers());

async function pass(ms, isDone = () => false) {
  const start = performance.now();
  while (!isDone() && performance.now() - start < ms) {
    vi.advanceTimersByTime(10);
    for (let turn = 0; turn < 40; turn++) await nextTurn();
  }
  return performance.now() - start;
}

/** Makes a call over a link with a round trip of 100 ms. `reply` counts what comes back. */
async function call(serve, body) {
  const [near, far] = socketPair((chunk, deliver) => setTimeout(deliver, 50, chunk));
  serveHttp2(far, serve);
  const client = new ClientConnection(near, { onRoom: ignore, onDraining: ignore });
  near.on("data", (chunk) => client.read(chunk));
  await pass(200);
  const reply = { bytes: 0, hasEnded: false };
  const stream = client.open(Object.entries(POST).flat(), {
    receiveHeaders: ignore,
    receiveData: (bytes, hasEnded) => Object.assign(reply, { bytes: reply.bytes + bytes.length, hasEnded }),
  });
  stream.write(body, true);
  return { stream, reply };
}

test.each([
  ["reply", Buffer.alloc(1), BODY],
  ["request", BODY, Buffer.alloc(1)],
])("a %s of 4 MB takes three round trips, where fixed windows would take sixteen", async (_, request, response) => {
  const { reply } = await call((wire) => wire.divertBody((chunk) => chunk ?? wire.respond(200, [], response)), request);
  expect(await pass(2000, () => reply.hasEnded)).toBeLessThan(400);
  expect(reply.bytes).toBe(response.length);
});

test("the window of a slow reader does not grow", async () => {
  const { stream, reply } = await call((wire) => wire.respond(200, [], BODY), Buffer.alloc(0));
  for (let round = 1; round <= 3; round++) {
    stream.pause();
    await pass(300);
    expect(reply.bytes).toBe(round * 256 * 1024);
    stream.resume();
  }
});
