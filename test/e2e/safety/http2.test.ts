// The known ways to wear out an HTTP/2 server, all at once, against a gateway with a heap of 128 MB.
import { readFileSync } from "node:fs";
import { constants } from "node:http2";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { NOTE } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, serveConfig } from "../../support/gateway.ts";
import { numbers, opening, POST, setting } from "../../support/http2.ts";
import { listening } from "../../support/peers.ts";
import { H2, h2Block, h2Frame, http2Call, http2Session, rawHttp2 } from "../../support/raw.ts";

const SILENT = { ...POST, ":path": "/silent" };
const ECHO = { ...POST, ":path": `${PROBE}/Echo`, "content-type": "application/json" };
const repeated = (count, frame) => Buffer.alloc(count * frame.length, frame);
const onStreams = (count, framesOf) =>
  Buffer.concat(Array.from({ length: count }, (_, index) => framesOf(2 * index + 1)).flat());
const LONG_FIELD = Buffer.concat([Buffer.from("\x40\x01x\x7f\xa1\x1e", "latin1"), Buffer.alloc(4000, "a")]);

const ATTEMPTS = {
  "rapid resets": onStreams(20_000, (id) => [
    opening(id, SILENT),
    h2Frame(H2.reset, 0, id, numbers(constants.NGHTTP2_CANCEL)),
  ]),
  "resets that the server is made to send": onStreams(20_000, (id) => [
    opening(id, SILENT),
    h2Frame(H2.windowUpdate, 0, id, numbers(0)),
  ]),
  "endless CONTINUATION": Buffer.concat([
    h2Frame(H2.headers, 0, 1),
    repeated(500, h2Frame(H2.continuation, 0, 1, Buffer.alloc(16_384, 0x82))),
  ]),
  SETTINGS: repeated(200_000, setting(4, 1)),
  PING: repeated(200_000, h2Frame(H2.ping, 0, 0, Buffer.alloc(8))),
  "empty frames": Buffer.concat([opening(1, SILENT), repeated(200_000, h2Frame(H2.data, 0, 1))]),
  // Each of these blocks would expand to 64 MB.
  "blocks that expand": onStreams(300, (id) =>
    h2Frame(
      H2.headers,
      H2.endHeaders | H2.endStream,
      id,
      Buffer.concat([h2Block(SILENT), id === 1 ? LONG_FIELD : Buffer.alloc(16_000, 0xbe)]),
    ),
  ),
  "windows that never open": Buffer.concat([
    setting(4, 0),
    onStreams(1000, (id) => [opening(id, ECHO), h2Frame(H2.data, H2.endStream, id, NOTE)]),
  ]),
};

test("each ends its own connection, in little memory, and other calls go on", { timeout: 60_000 }, async () => {
  const silent = await listening(createServer((socket) => socket.on("error", () => undefined).resume()));
  const { port, child } = await serveConfig(
    {
      listeners: [{ idletime: "1s" }],
      router: [route("/silent", "silent")],
      client: [
        client("demo", "trpc", (await demoBackend("trpc")).port, exposed),
        client("silent", "trpc", silent.port, { timeout: "1s" }),
      ],
    },
    { fresh: true, env: { ...process.env, NODE_OPTIONS: "--max-old-space-size=128" } },
  );
  const open = new Set(Object.keys(ATTEMPTS));
  for (const [name, bytes] of Object.entries(ATTEMPTS)) {
    const { socket } = await rawHttp2(port);
    socket.on("close", () => open.delete(name)).write(bytes);
    expect((await http2Call(http2Session(port), ECHO, NOTE)).text).toBe(String(NOTE));
  }
  await expect.poll(() => [...open], { timeout: 30_000 }).toEqual([]);
  expect((await http2Call(http2Session(port), ECHO, NOTE)).text).toBe(String(NOTE));
  // Only Linux tells a process's peak.
  if (process.platform !== "linux") return;
  const [, kilobytes] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "latin1"));
  expect(kilobytes / 1024).toBeLessThan(250);
});
