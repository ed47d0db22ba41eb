// The HTTP/1.1 client, against a backend that writes whatever bytes a test gives it.
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, describe, expect, test, vi } from "vitest";
import { client, route, serveConfig } from "../../support/gateway.ts";
import { listening } from "../../support/peers.ts";

const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`;
const FINE = `${OK}content-length: 4\r\n\r\nfine`;

let answer;
const backend = await listening(
  createServer((socket) =>
    socket.on("error", () => undefined).on("data", (request) => answer(socket, request.toString("latin1"))),
  ),
  0,
  afterAll,
);
const gateway = await serveConfig(
  {
    router: [route("/", "web", { response_buffering: true }), route("/narrow", "narrow")],
    client: [
      client("web", "fasthttp", backend.port),
      client("narrow", "fasthttp", backend.port, { max_connections: 2 }),
    ],
  },
  { whenDone: afterAll },
);

/** The reply to a POST, which is never repeated, and whether the next call then has the same connection. */
async function exchange(text, { closes = false } = {}) {
  const sockets = [];
  answer = (socket) => {
    const isFirst = sockets.push(socket) === 1;
    socket[isFirst && closes ? "end" : "write"](isFirst ? text : FINE, "latin1");
  };
  const reply = await gateway.send("/", { method: "POST" });
  expect((await gateway.send("/", { method: "POST" })).text).toBe("fine");
  return { ...reply, isReused: sockets[0] === sockets[1] };
}

describe("a response", () => {
  test.each([
    ["with a length", FINE, true],
    ["with no reason phrase", "HTTP/1.1 200\r\ncontent-length: 4\r\n\r\nfine", true],
    ["with its length twice", `${OK}content-length: 4\r\nContent-Length: 4\r\n\r\nfine`, true],
    ["in chunks with extensions", `${CHUNKED}1;a=b\r\nf\r\n0003\r\nine\r\n0\r\n\r\n`, true],
    ["after a 100 Continue that nobody asked for", `HTTP/1.1 100 Continue\r\n\r\n${FINE}`, true],
    ["in HTTP/1.0", FINE.replace("1.1", "1.0"), false],
    ["that says close", FINE.replace("\r\n", "\r\nconnection: Close\r\n"), false],
    ["whose connection is kept for a second only", FINE.replace("\r\n", "\r\nkeep-alive: timeout=1\r\n"), false],
    ["with another behind it", FINE + FINE.replace("fine", "evil"), false],
  ])("%s is read", async (_, text, isReused) => {
    expect(await exchange(text)).toMatchObject({ status: 200, text: "fine", isReused });
  });

  test("may end with its connection", async () => {
    expect(await exchange(`${OK}\r\nfine`, { closes: true })).toMatchObject({ status: 200, text: "fine" });
  });

  test.each([
    ["SSH-2.0-OpenSSH", "not HTTP/1.1"],
    [`${OK}content-length: 4\r\ncontent-length: 5\r\n\r\nfine`, "ambiguous"],
    [`${OK}content-length: +4\r\n\r\nfine`, "ambiguous"],
    [`${OK}content-length: 4\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n`, "ambiguous"],
    [`${OK}transfer-encoding: gzip\r\n\r\nfine`, "not chunked"],
    [`${OK}content-length : 4\r\n\r\nfine`, "malformed header"],
    [`${OK}a: b\r\n c\r\ncontent-length: 0\r\n\r\n`, "malformed header"],
    [`${OK}a: b\rset-cookie: c\r\ncontent-length: 0\r\n\r\n`, "malformed header"],
    [`${CHUNKED}2\r\nfine\r\n0\r\n\r\n`, "longer than its stated size"],
    [`${CHUNKED}-1\r\n`, "malformed chunk"],
    ["HTTP/1.1 101 Switching Protocols\r\n\r\n", "unasked"],
  ])("%j fails its own call only", async (text, cause) => {
    const { status, json, isReused } = await exchange(text);
    expect([status, json.message, isReused]).toEqual([502, expect.stringContaining(cause), false]);
  });

  test("that is malformed is not asked for again, even by GET", async () => {
    let requests = 0;
    answer = (socket) => socket.write(`not HTTP ${++requests}\r\n`);
    const { status, headers } = await gateway.send("/");
    expect([status, headers["trpc-ret"], requests]).toEqual([502, "171", 1]);
  });

  test("whose head never ends is refused at the limit", async () => {
    const { json } = await exchange(`${OK}a: ${"b".repeat(200_000)}`);
    expect(json.message).toContain("over the limit of 131072 bytes");
  });

  test("that is cut short is no success", async () => {
    expect((await exchange(FINE.slice(0, -1), { closes: true })).status).toBe(503);
  });
});

describe("the pool", () => {
  test("drops an idle connection on which the backend speaks", async () => {
    let used;
    answer = (socket) => {
      used = socket;
      socket.write(FINE);
    };
    await gateway.send("/");
    const first = used;
    first.write("HTTP/1.1 408 Request Timeout\r\ncontent-length: 0\r\n\r\n");
    await vi.waitUntil(() => first.destroyed, 5000);
    expect((await gateway.send("/", { method: "POST" })).text).toBe("fine");
  });

  test("keeps to its limit, and gives each waiting call its own reply", async () => {
    const sockets = new Set();
    answer = async (socket, request) => {
      sockets.add(socket);
      await sleep(10);
      socket.write(`${OK}content-length: 1\r\n\r\n${/\?(\d)/.exec(request)[1]}`);
    };
    const digits = [..."0123456789"];
    const replies = await Promise.all(digits.map((digit) => gateway.send(`/narrow?${digit}`)));
    expect([replies.map(({ text }) => text), sockets.size]).toEqual([digits, 2]);
  });
});
