import { once } from "node:events";
import { request } from "node:http";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { dump } from "js-yaml";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { exampleOf } from "../../../src/console/example.ts";
import { authority } from "../../support/certificates.ts";
import { consoleOf, routesTo } from "../../support/console.ts";
import { folderWith } from "../../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { load } from "../../support/schema.ts";
import { eventually } from "../../support/upstream.ts";

const [trpc, grpc] = [await demoBackend("trpc", afterAll), await demoBackend("grpc", afterAll)];
const web = await httpBackend(undefined, afterAll);
const gateway = await consoleOf(
  dump({
    router: [
      route("/grpc/", "grpc", { strip_path: true }),
      route("/say", "trpc", { host: ["api.example.com"], rewrite: `${PROBE}/Echo` }),
      route("/guarded", "web", { plugins: [{ name: "key_auth", props: { keys: { alice: "a-key-of-some-length" } } }] }),
    ],
    client: [
      client("trpc", "trpc", trpc.port, exposed),
      client("grpc", "grpc", grpc.port, { proto: { reflection: true } }),
      client("web", "fasthttp", web.port),
    ],
  }),
  { whenDone: afterAll },
);
const PLAIN = { listener: 0, verb: "POST", headers: ["content-type: application/json"], body: "", open: false };
const NDJSON = ["content-type: application/x-ndjson", "accept: application/x-ndjson"];
const detailOf = async (client, path) => (await gateway.ask(`method?${new URLSearchParams({ client, path })}`)).json;
const textOf = (events) => events.map(({ text = "" }) => text).join("");

async function call(trial, { ask } = gateway) {
  const { text } = await ask("call", { ...PLAIN, ...trial });
  const events = text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  return { status: events[1].status, text: textOf(events) };
}

/** A call whose events are gathered as they come. */
async function begin(trial, { url, ask } = gateway) {
  const outgoing = request(`${url}api/call`, { method: "POST", headers: { "content-type": "application/json" } });
  const [incoming] = await once(outgoing.end(JSON.stringify({ ...PLAIN, ...trial })), "response");
  const events = [];
  const lines = createInterface(incoming).on("line", (line) => events.push(JSON.parse(line)));
  lines.on("error", () => undefined);
  onTestFinished(() => outgoing.destroy());
  if (incoming.statusCode === 200) await eventually(() => expect(events).not.toEqual([]));
  const input = async (text) => (await ask("call-input", { id: events[0].id, text })).status;
  return { status: incoming.statusCode, events, input, leave: () => outgoing.destroy() };
}

describe("methods", () => {
  test("have their comments, aliases and REST rules", async () => {
    expect(await detailOf("trpc", "/trpc.demo.greeter.Greeter/SayHello")).toMatchObject({
      comment: "Greets someone by name.",
      aliases: ["/api/hello"],
    });
    const { rest, ways } = await detailOf("trpc", "/trpc.demo.library.Library/UpdateBook");
    expect(rest).toEqual(["PATCH /v1/{book.name=shelves/*/books/*}"]);
    expect(ways.at(-1)).toMatchObject({ verb: "PATCH", path: "/v1/shelves/1/books/1" });
    expect(Object.keys(JSON.parse(ways.at(-1).body))).toEqual(["title", "pageCount", "authorEmail"]);
  });

  test("are reached through rewrites, hosts and stripped prefixes", async () => {
    expect((await detailOf("trpc", `${PROBE}/Echo`)).ways).toMatchObject([
      { host: "api.example.com", path: "/say" },
      { path: `${PROBE}/Echo` },
    ]);
    expect((await detailOf("grpc", `${PROBE}/Echo`)).ways).toMatchObject([{ path: `/grpc${PROBE}/Echo` }]);
  });

  test("every example of the demo's is taken by its backend", async () => {
    const methods = (await gateway.ask("methods")).json.filter(({ service }) => service.startsWith("trpc.demo"));
    expect(new Set(methods.map(({ client }) => client))).toEqual(new Set(["trpc", "grpc"]));
    for (const { client, service, name, kind } of methods) {
      const { ways } = await detailOf(client, `/${service}/${name}`);
      expect(ways, name).not.toEqual([]);
      for (const { verb, host, path, body } of ways) {
        const headers = [...(/client|bidi/.test(kind) ? NDJSON : PLAIN.headers), `host: ${host ?? "localhost"}`];
        const { status, text } = await call({ verb, path, headers, body: body.replaceAll("\n", "") });
        expect(status, `${path}: ${text}`).toBe(name === "Fail" ? 500 : 200);
      }
    }
  });

  test("an example ends at a cycle, and has one member of a oneof", () => {
    const proto = `syntax = "proto3"; import "google/protobuf/timestamp.proto";
      message Tree { repeated Tree kids = 1; oneof of { int64 big = 2; string other = 3; }
        map<int32, bool> flags = 4; google.protobuf.Timestamp born_at = 5; string old = 6 [deprecated = true]; }`;
    const tree = load(folderWith({ "a.proto": proto })).registry.getMessage("Tree");
    expect(exampleOf(tree, { names: "camel" })).toEqual({
      kids: [{}],
      big: "1",
      flags: { 1: false },
      bornAt: "2025-01-01T00:00:00Z",
    });
  });
});

test("a call passes the route's plugins", async () => {
  expect((await call({ path: "/guarded" })).status).toBe(401);
  const headers = ["x-api-key: a-key-of-some-length", "content-length: 1"];
  const { status, text } = await call({ path: "/guarded?q=书 1", headers, body: "书" });
  expect([status, JSON.parse(text)]).toMatchObject([200, { url: "/guarded?q=%E4%B9%A6%201", body: "书" }]);
});

test.each(["", "/grpc"])(
  "a two-way stream at '%s' answers each message, and ends at the half close",
  async (prefix) => {
    const { events, input } = await begin({ path: `${prefix}${STREAMS}/Chat`, headers: NDJSON, open: true });
    for (const text of ["one", "two"]) {
      await input(`{"text":"${text}"}\n`);
      await eventually(() => expect(textOf(events)).toContain(text));
    }
    await input();
    await eventually(() => expect(events.at(-1).type).toBe("end"));
    expect(await input("{}\n")).toBe(410);
  },
);

test("leaving cancels the call at its backend, and frees one of the 64 places", async () => {
  let open = 0;
  const slow = await httpBackend((_, response) => {
    open++;
    response.on("close", () => open--).write("first");
  });
  const own = await consoleOf(routesTo(slow.port, "/"));
  const calls = await Promise.all(Array.from({ length: 64 }, () => begin({ path: "/" }, own)));
  await eventually(() => expect(open).toBe(64));
  expect((await begin({ path: "/" }, own)).status).toBe(429);
  calls[0].leave();
  await eventually(() => expect(open).toBe(63));
  expect((await begin({ path: "/" }, own)).status).toBe(200);
});

test("a reply that is cut off is a failure", async () => {
  const broken = await httpBackend((_, response) => response.write("half"));
  const { events } = await begin({ path: "/" }, await consoleOf(routesTo(broken.port, "/")));
  await eventually(() => expect(textOf(events)).toBe("half"));
  await broken.stop();
  await eventually(() => expect(events.at(-1).type).toBe("failure"));
});

test("it calls listeners with TLS and on Unix sockets, and only those that speak HTTP", async () => {
  const { cert, key } = await (await authority()).issue("gateway.example");
  const socket = join(folderWith(), "s");
  const service = [
    { protocol: "trpc", ip: "127.0.0.1", port: 0 },
    { protocol: "http", ip: "127.0.0.1", port: 0, tls_cert: "cert.pem", tls_key: "key.pem" },
    { protocol: "http", network: "unix", address: socket },
  ];
  const files = { "cert.pem": cert, "key.pem": key };
  const own = await consoleOf(routesTo(web.port, "/"), { server: { service }, files });
  expect((await own.ask("overview")).json.listeners).toEqual([`https://127.0.0.1:${own.ports[1]}`, `unix:${socket}`]);
  for (const listener of [0, 1]) expect((await call({ listener, path: "/" }, own)).status).toBe(200);
});

test.each([
  [{ path: `http://127.0.0.1:${web.port}/` }, 400, 'start with "/"'],
  [{ path: "/", listener: 1 }, 404, "no such listener"],
  [{ path: "/", headers: ["a b: c"] }, 400, "cannot be sent"],
  [{ path: "/", headers: ["a: b\r\nc: d"] }, 400, "cannot be sent"],
  [{ path: "/", verb: "GET /" }, 400, "cannot be sent"],
])("the call %j is refused", async (trial, status, cause) =>
  expect(await gateway.ask("call", { ...PLAIN, ...trial })).toMatchObject({
    status,
    json: { message: expect.stringContaining(cause) },
  }),
);
