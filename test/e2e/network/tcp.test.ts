import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { connect as connectSecurely, createServer as createSecureServer } from "node:tls";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { authority } from "../../support/certificates.ts";
import { client, configText, matching, route, send, serveConfig } from "../../support/gateway.ts";
import { listening, unusedPort } from "../../support/peers.ts";
import { dial, watched } from "./peers.ts";

const trusted = await authority("trusted");
const [edge, origin] = [await trusted.issue("*.example.com"), await trusted.issue("*.example.com")];
const files = { "ca.pem": trusted.ca, "edge.crt": edge.cert, "edge.key": edge.key };
const ignore = () => undefined;

const started = async (server) => (await listening(server, 0, afterAll)).port;
const greeting = (name) => (socket) => socket.on("error", ignore).write(`${name}:`, () => socket.pipe(socket));
const plain = (name) => started(createServer({ allowHalfOpen: true }, greeting(name)));
const secure = (name) => started(createSecureServer({ ...origin, allowHalfOpen: true }, greeting(name)));
const scripted = createServer({ allowHalfOpen: true }, (socket) => socket.on("error", ignore));

const port = {};
for (const name of ["echo", "scripted", "idle", "down", "half", "pinned", "lost", "through", "ending", "http"])
  port[name] = await unusedPort();
const backends = {
  a: await plain("a"),
  b: await plain("b"),
  exact: await secure("exact"),
  wild: await secure("wild"),
  other: await secure("other"),
  scripted: await started(scripted),
  down: await unusedPort(),
};
const config = (echo) => ({
  listeners: [
    ...["echo", "scripted", "down", "half", "pinned", "lost"].map((name) => ({ protocol: "tcp", port: port[name] })),
    { protocol: "tcp", port: port.idle, idletime: 1000 },
    { protocol: "tls", port: port.through },
    { protocol: "tls", port: port.ending, tls_cert: "edge.crt", tls_key: "edge.key" },
    { port: port.http },
  ],
  router: [
    route("/", "web"),
    route(".*", "web", { is_regexp: true, http_method: ["CONNECT"] }),
    matching({ ports: [port.lost] }, "web"),
    matching({ ports: [port.echo, port.http] }, echo),
    matching({ ports: [port.scripted, port.idle] }, "scripted"),
    matching({ ports: [port.down] }, "down"),
    matching({ ports: [port.half] }, "half"),
    {
      match: { ports: [port.pinned] },
      hash_key: "x-real-ip",
      target_service: ["a", "b"].map((service) => ({ service, weight: 1 })),
    },
    matching({ ports: [port.through] }, "other"),
    matching({ snis: ["*.example.com"] }, "wild"),
    matching({ snis: ["Exact.example.com"] }, "exact"),
    matching({ ports: [port.ending], snis: ["plain.example.com"] }, "b"),
    matching({ ports: [port.ending], snis: ["again.example.com"] }, "again"),
  ],
  client: [
    ...Object.entries(backends).map(([name, at]) => client(name, "tcp", at)),
    client("again", "tcp", backends.other, { ca_cert: "ca.pem" }),
    { name: "half", protocol: "tcp", target: `ip://127.0.0.1:${backends.down},127.0.0.1:${backends.a}` },
    client("web", "fasthttp", backends.down),
  ],
});
const gateway = await serveConfig(config("a"), { files, whenDone: afterAll });

async function pair(at = port.scripted) {
  const caller = dial(at);
  const [socket] = await once(scripted, "connection");
  const backend = watched(socket);
  // Only now is the gateway sure to have seen its own connect succeed.
  socket.write("<");
  await expect.poll(() => caller.text).toBe("<");
  return { caller, backend };
}

async function exchange(seen, sent = "hi") {
  seen.socket.end(sent);
  return `${await seen.ended} ${seen.text}`;
}

describe("tcp", () => {
  test("a backend may speak first, and answer after the caller's half close", async () => {
    const caller = dial(port.echo);
    await expect.poll(() => caller.text).toBe("a:");
    expect(await exchange(caller)).toBe("end a:hi");
  });

  test("the caller may go on after the backend's half close", async () => {
    const { caller, backend } = await pair();
    backend.socket.end("bye");
    expect([await caller.ended, caller.text]).toEqual(["end", "<bye"]);
    caller.socket.end("still here");
    expect([await backend.ended, backend.text]).toEqual(["end", "still here"]);
  });

  test("20 MB go both ways at once, unchanged", async () => {
    const sent = randomBytes(20e6);
    const received = await buffer(connect(port.echo, "127.0.0.1").end(sent));
    const digest = (bytes) => createHash("sha1").update(bytes).digest("hex");
    expect(digest(received.subarray(2))).toBe(digest(sent));
  });

  const directions = [
    ["caller", "backend"],
    ["backend", "caller"],
  ];

  test.each(directions)("the %s is held back while the %s does not read", async (from, to) => {
    const sides = await pair();
    const [writer, reader] = [sides[from].socket, sides[to].socket.removeAllListeners("data").pause()];
    const chunk = Buffer.alloc(2 ** 20);
    let [sent, received] = [0, 0];
    const isTaken = () =>
      new Promise((resolve) => {
        writer.write(chunk, () => resolve(true));
        setTimeout(resolve, 400, false);
      });
    do sent += chunk.length;
    while ((await isTaken()) && sent < 2 ** 28);
    expect(sent).toBeLessThan(2 ** 27);
    writer.end();
    reader.resume().on("data", ({ length }) => {
      received += length;
    });
    expect([await sides[to].ended, received]).toEqual(["end", sent]);
  });

  test.each(directions)("a reset by the %s reaches the %s as a reset", async (from, to) => {
    const sides = await pair();
    sides[from].socket.resetAndDestroy();
    expect(await sides[to].ended).toBe("ECONNRESET");
  });

  test("bytes in one direction put off the idle limit, which then resets both sides", async () => {
    const { caller, backend } = await pair(port.idle);
    const ticker = setInterval(() => backend.socket.write("."), 50);
    onTestFinished(() => clearInterval(ticker));
    await expect.poll(() => caller.text.length, { timeout: 20_000 }).toBeGreaterThan(25);
    clearInterval(ticker);
    expect([await caller.ended, await backend.ended]).toEqual(["ECONNRESET", "ECONNRESET"]);
  });

  test("a backend that is down resets the caller, and is logged", async () => {
    expect(await dial(port.down).ended).toBe("ECONNRESET");
    await expect.poll(() => gateway.logs().find(({ code }) => code === 111)).toMatchObject({ protocol: "tcp" });
  });

  test("an instance that is down is passed over, with no byte lost", async () => {
    for (let count = 0; count < 10; count++) expect(await exchange(dial(port.half))).toBe("end a:hi");
  });

  test("hash_key pins a caller by its address", async () => {
    const answers = await Promise.all(Array.from({ length: 12 }, () => exchange(dial(port.pinned))));
    expect([...new Set(answers)]).toEqual([expect.stringMatching(/^end [ab]:hi$/)]);
  });

  test("routes for calls and routes for bytes never take each other's traffic", async () => {
    expect(await dial(port.lost).ended).toBe("ECONNRESET");
    expect(gateway.logs().filter(({ path }) => path === `:${port.lost}`)).toEqual([]);
    expect((await send(port.http, "/x")).json.code).toBe(111);
  });
});

describe("tls", () => {
  const secured = (at, servername, more = {}) =>
    connectSecurely({ port: at, host: "127.0.0.1", servername, ca: trusted.ca, allowHalfOpen: true, ...more });
  const holds = (socket, { cert }) =>
    cert.replace(/\s/g, "").includes(socket.getPeerCertificate().raw.toString("base64"));

  test.each([
    ["through", "EXACT.example.com", "exact", origin],
    ["through", "x.example.com", "wild", origin],
    ["through", undefined, "other", origin],
    ["ending", "plain.example.com", "b", edge],
    ["ending", "again.example.com", "other", edge],
  ])("on the listener %s, %s reaches %s", async (listener, name, backend, certificate) => {
    const caller = watched(secured(port[listener], name));
    await once(caller.socket, "secureConnect");
    expect(holds(caller.socket, certificate)).toBe(true);
    expect(await exchange(caller)).toBe(`end ${backend}:hi`);
  });

  test("a hello that comes in pieces is passed on whole", async () => {
    const slicer = createServer((socket) => {
      const onward = connect({ port: port.through, host: "127.0.0.1", noDelay: true });
      onward.on("error", ignore).pipe(socket.on("error", ignore));
      socket.once("data", async (hello) => {
        for (let at = 0; at < hello.length; at += 40)
          await new Promise((sent) => onward.write(hello.subarray(at, at + 40), () => setTimeout(sent, 2)));
        socket.pipe(onward);
      });
    });
    const caller = watched(secured((await listening(slicer)).port, "exact.example.com"));
    await expect.poll(() => caller.text, { timeout: 10_000 }).toBe("exact:");
  });

  test.each(["GET / HTTP/1.1\r\n\r\n", "\x16\x03\x01\x7f\x7f\x01", ""])(
    "%j is no hello, and reaches no one",
    async (sent) => {
      expect(await text(connect(port.through, "127.0.0.1").end(sent))).toBe("");
    },
  );
});

test("a reload moves new connections and keeps open ones, and so does the start of a shutdown", async () => {
  const open = dial(port.echo);
  await expect.poll(() => open.text).toBe("a:");
  writeFileSync(gateway.file, configText(config("b")));
  await expect.poll(() => exchange(dial(port.echo)), { timeout: 10_000 }).toBe("end b:hi");
  gateway.child.kill("SIGTERM");
  await expect.poll(() => exchange(dial(port.echo)), { timeout: 10_000 }).toBe("ECONNREFUSED ");
  expect(await exchange(open)).toBe("end a:hi");
  expect((await gateway.exited)[0]).toBe(0);
});
