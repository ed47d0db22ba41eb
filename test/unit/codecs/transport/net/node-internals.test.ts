// A failure here means that this version of Node has changed something undocumented that node-internals.ts relies on.
import { once } from "node:events";
import { Duplex } from "node:stream";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import {
  closeAfter,
  GracefulServer,
  Incoming,
  isAnswering,
  joinToHead,
  responseToUpgrade,
  takeParser,
} from "../../../../../codecs/transport/net/node-internals.ts";

const GET = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";
const post = (more = "") => `POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 5\r\n${more}\r\nhello`;
const UPGRADE = "GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n";

/** Stands in for a socket. What is written to it goes to `onWrite`. */
function memorySocket(onWrite) {
  const socket = new Duplex({
    read() {},
    write(chunk, _, done) {
      onWrite(chunk);
      setImmediate(done);
    },
  });
  onTestFinished(() => void socket.destroy());
  return Object.assign(socket, { setTimeout: () => socket, destroySoon: () => socket.end() });
}

/** Gives `text` to Node's HTTP/1.1 parser. `writes` has each write that the server makes. */
function parse(text, onRequest = () => undefined) {
  const server = new GracefulServer({ IncomingMessage: Incoming }, onRequest);
  const writes = [];
  const socket = memorySocket((chunk) => chunk.length > 0 && writes.push(String(chunk)));
  takeParser(server)(socket);
  setImmediate(() => socket.push(text));
  return { server, socket, writes };
}

describe("HTTP/1.1", () => {
  test("a server's one connection listener starts its parser", async () => {
    const { server } = parse(GET);
    expect(server.listenerCount("connection")).toBe(0);
    expect((await once(server, "request"))[0]).toBeInstanceOf(Incoming);
  });

  test("close() drops idle connections through closeIdleConnections", () => {
    const server = new GracefulServer();
    const closeIdle = vi.spyOn(server, "closeIdleConnections");
    server.close();
    expect(closeIdle).toHaveBeenCalledOnce();
  });

  test("the parser asks `upgrade` whether to let go, so an offer of h2c keeps its body", async () => {
    const { server } = parse(post("connection: upgrade\r\nupgrade: h2c\r\n"));
    const [event, request] = await Promise.race(
      ["upgrade", "request"].map(async (name) => [name, ...(await once(server, name))]),
    );
    expect(event).toBe("request");
    expect((await request.toArray()).join("")).toBe("hello");
  });

  test("the parser delivers a body by `push`, after the request's listener has run", async () => {
    const seen = [];
    parse(post(), (request) => seen.push(request.divert((chunk) => seen.push(chunk && String(chunk)))));
    await vi.waitFor(() => expect(seen).toEqual([true, "hello", null]));
  });

  test("a body joined to `_header` goes out in the head's write, byte for byte", async () => {
    const joined = [];
    const { writes } = parse(GET, (_, response) => {
      joined.push(joinToHead(response.writeHead(200, ["content-length", "3"]), Buffer.from("中")));
      joined.push(joinToHead(response.end(), Buffer.from("late")));
    });
    await vi.waitFor(() => expect(writes).toEqual([expect.stringMatching(/^HTTP\/1.1 200 .*\r\n\r\n中$/s)]));
    expect(joined).toEqual([true, false]);
  });

  test("`chunkedEncoding` keeps a body from being joined to a head that announces chunks", async () => {
    const [, response] = await once(parse(GET).server, "request");
    expect(joinToHead(response.writeHead(200), Buffer.from("a"))).toBe(false);
  });

  test("`shouldKeepAlive` ends the connection after the response", async () => {
    const { socket, writes } = parse(GET, (_, response) => {
      closeAfter(response);
      response.end();
    });
    await vi.waitFor(() => expect(socket.writableEnded).toBe(true));
    expect(writes[0]).toContain("Connection: close");
  });

  test("`_httpMessage` is the response that a connection is sending", async () => {
    const { server, socket } = parse(GET);
    const [, response] = await once(server, "request");
    expect(isAnswering(socket)).toBe(false);
    response.write("a");
    expect(isAnswering(socket)).toBe(true);
  });

  test("`assignSocket` gives an upgrade a response, unless another has the connection", async () => {
    const { server, socket, writes } = parse(UPGRADE);
    const [request] = await once(server, "upgrade");
    responseToUpgrade(request, socket).writeHead(403).end();
    await vi.waitFor(() => expect(socket.writableEnded).toBe(true));
    expect(writes[0]).toMatch(/^HTTP\/1.1 403 /);
    const pipelined = parse(GET + UPGRADE);
    expect(responseToUpgrade((await once(pipelined.server, "upgrade"))[0], pipelined.socket)).toBeUndefined();
  });
});
