import { buffer } from "node:stream/consumers";
import { afterAll, describe, expect, test } from "vitest";
import { client, demoBackend, exposed, PROBE, route, send, serveConfig } from "../../../support/gateway.ts";
import { httpBackend, mirror } from "../../../support/http-backend.ts";
import { trpcClient } from "../../../support/peers.ts";
import { eventually, logged } from "../../../support/upstream.ts";
import { via } from "../rig.ts";

const KEY = "0123456789abcdef";
const ANSWERS = {
  "/cart": [200, '{"code":0,"data":{"id":9007199254740993}}'],
  "/user": [200, '{"ret":{"n":"200"},"name":"alice"}'],
  "/refuses": [200, '{"code":7,"msg":"no stock"}'],
  "/broken": [500, '{"code":0}'],
  "/codeless": [200, '{"data":1}'],
};
const seen = [];
const waiting = [];
const web = await httpBackend(async (request, response) => {
  const { method, url, headers } = request;
  const [path] = url.split("?");
  const entry = { method, url, headers, body: String(await buffer(request)), isClosed: false };
  seen.push(entry);
  response.on("close", () => Object.assign(entry, { isClosed: true })).setHeader("content-type", "application/json");
  const [status, body] = ANSWERS[path] ?? [path.includes("fails") ? 500 : 200, '{"code":0,"a":"b c"}'];
  if (path === "/stalls") response.write("{");
  else if (path.startsWith("/meet/")) {
    if (waiting.push(response) === 2) for (const each of waiting) each.end(body);
  } else if (path !== "/silent" && path !== "/replay/slow_replay") response.writeHead(status).end(body);
}, afterAll);
const other = await httpBackend(mirror("other"), afterAll);
const backend = await demoBackend("trpc", afterAll);

const item = (method, more) => ({
  method,
  source_date_path: "data",
  target_data_path: `data.${method.slice(1)}`,
  ...more,
});
const batch = (path, request_list, props, more) =>
  via(`/batch/${path}`, "other", "batch_request", { request_list, ...props }, more);
const user = item("/user", { source_date_path: "name", code_path: "ret.n", success_code: 200 });
const echo = { method: `${PROBE}/Echo`, code_path: "count", source_date_path: "text", target_data_path: "text" };
const keyAuth = { name: "key_auth", props: { keys: { alice: KEY } } };
const replay = (path, props, more) => via(`/replay/${path}`, "web", "logreplay", { scale: 100, ...props }, more);
const gateway = await serveConfig(
  {
    listeners: [{}, { protocol: "fasthttp" }, { protocol: "trpc" }],
    client: [
      client("web", "fasthttp", web.port),
      client("other", "fasthttp", other.port),
      client("rpc", "trpc", backend.port, exposed),
    ],
    router: [
      batch("two", [item("/cart"), user, item("/dataless")], { code_path: "head.code", success_code: 1 }),
      batch("meet", [item("/meet/a"), item("/meet/b")]),
      batch("copy", [item("/hosted")]),
      batch("guarded", [item("/guarded")]),
      ...["refuses", "broken", "codeless", "silent", "stalls"].flatMap((name) => {
        const props = { msg_path: "why", timeout: name.startsWith("s") ? 1000 : undefined };
        return [
          batch(name, [item("/cart"), item(`/${name}`)], props),
          batch(`ignoring/${name}`, [item(`/${name}`, { ignore_err: true })], props),
        ];
      }),
      batch("self", [item("/batch/self")]),
      batch("ping", [item("/batch/pong")]),
      batch("pong", [item("/batch/ping")]),
      via(
        "/batch/rpc",
        "rpc",
        "batch_request",
        { code_path: "count", request_list: [echo] },
        { rewrite: `${PROBE}/Echo` },
      ),
      route("/hosted", "web", { host: ["shop.example"] }),
      route("/guarded", "web", { plugins: [keyAuth] }),
      replay("", {}),
      replay("old", {}, { rewrite: "/replay/new" }),
      replay("attach", { pass_through_response: true }),
      replay("off", { scale: 0 }),
      replay("slow", { timeout: 1000 }),
      route("/", "web"),
    ],
  },
  { whenDone: afterAll },
);
const [, compatiblePort, trpcPort] = gateway.ports;
const seenAt = (prefix) => seen.filter(({ url }) => url.startsWith(prefix));

describe("batch_request", () => {
  test("joins the items' data, with large integers exact, and never calls its own backend", async () => {
    expect(await gateway.send("/batch/two")).toMatchObject({
      status: 200,
      headers: { "content-type": "application/json" },
      text: '{"head":{"code":1},"data":{"cart":{"id":9007199254740993},"user":"alice"}}',
    });
  });

  test("sends its items at once", async () => expect((await gateway.send("/batch/meet")).json).toEqual({ code: 0 }));

  test("copies the verb, query, headers, body and host", async () => {
    await gateway.send("/batch/copy?a=1", {
      method: "PUT",
      body: { b: 2 },
      headers: { host: "shop.example", "x-c": "3" },
    });
    expect(seenAt("/hosted")).toMatchObject([
      { method: "PUT", url: "/hosted?a=1", body: '{"b":2}', headers: { host: "shop.example", "x-c": "3" } },
    ]);
  });

  test("is no way around an item's own plugins", async () => {
    expect((await gateway.send("/batch/guarded")).json.message).toContain("/guarded answered HTTP 401");
    expect((await gateway.send("/batch/guarded", { headers: { "x-api-key": KEY } })).status).toBe(200);
  });

  test("tells an item's code in the body, with 10005", async () => {
    const expected = { headers: { "trpc-ret": "10005" }, json: { code: 7, why: "no stock" } };
    expect(await send(compatiblePort, "/batch/refuses")).toMatchObject({ status: 200, ...expected });
    expect(await gateway.send("/batch/refuses")).toMatchObject({ status: 500, ...expected });
  });

  test.each([
    ["broken", "HTTP 500"],
    ["codeless", "has no code"],
    ["ignoring/codeless", "has no code"],
    ["silent", "HTTP 504"],
    ["stalls", "HTTP 504"],
    ["self", "HTTP 508"],
    ["ping", "/batch/pong answered HTTP 503"],
  ])("fails with 10004 for %s", async (name, cause) => {
    expect(await gateway.send(`/batch/${name}`)).toMatchObject({
      status: 503,
      json: { code: 10_004, message: expect.stringContaining(cause) },
    });
  });

  test.each(["refuses", "broken", "silent"])("leaves out an item that %s, under ignore_err", async (name) => {
    expect(await gateway.send(`/batch/ignoring/${name}`)).toMatchObject({ status: 200, text: '{"code":0}' });
  });

  test("lets go of the items that it has given up on", () =>
    eventually(() =>
      expect([...seenAt("/silent"), ...seenAt("/stalls")].map(({ isClosed }) => isClosed)).toEqual([true, true, true]),
    ));

  test("serves an RPC caller", async () => {
    expect(String((await trpcClient(trpcPort)("/batch/rpc", "\x0a\x01a")).payload.bytes)).toBe("\x0a\x01a");
  });
});

describe("logreplay", () => {
  const FORM = { "content-type": "application/x-www-form-urlencoded" };
  const RESPONSE = '{"code":0,"a":"b c"}';
  const attached = `origin_rsp_body=${encodeURIComponent(RESPONSE)}`;
  const replayOf = async (path, request) => {
    const id = String(Math.random());
    const response = await gateway.send(path, { ...request, headers: { ...request?.headers, "x-id": id } });
    const all = () => seen.filter(({ headers }) => headers["x-id"] === id);
    await eventually(() => expect(all()).toHaveLength(2));
    return { ...all()[1], response };
  };

  test("sends a copy to the rewritten path with _replay, and keeps the host", async () => {
    const request = { body: { a: 1 }, headers: { host: "shop.example" } };
    expect(await replayOf("/replay/old?b=2", request)).toMatchObject({
      method: "POST",
      url: "/replay/new_replay?b=2",
      body: '{"a":1}',
      headers: { host: "shop.example" },
    });
  });

  test("replays a call that failed, and logs a replay that does", async () => {
    expect((await replayOf("/replay/fails")).response.status).toBe(500);
    await eventually(() =>
      expect(logged(gateway, "a replay failed")).toMatchObject([{ path: "/replay/fails_replay" }]),
    );
  });

  test.each([
    [
      "JSON",
      { body: '{"n":9007199254740993}', headers: { "content-type": "application/json" } },
      "",
      `{"n":9007199254740993,"origin_rsp_body":${JSON.stringify(RESPONSE)}}`,
    ],
    ["a form", { body: "n=1", headers: FORM }, "", `n=1&${attached}`],
    ["a GET", {}, `?${attached}`, ""],
    ["text", { body: "n", headers: { "content-type": "text/plain" } }, `?${attached}`, "n"],
  ])("attaches the response to %s", async (_, request, query, body) => {
    expect(await replayOf("/replay/attach", request)).toMatchObject({
      url: `/replay/attach_replay${query}`,
      body,
      response: { text: RESPONSE },
    });
  });

  test("neither waits for a replay, nor lets it outlast its timeout", async () => {
    expect((await replayOf("/replay/slow")).response.status).toBe(200);
    await eventually(() => expect(seenAt("/replay/slow_replay")).toMatchObject([{ isClosed: true }]));
  });

  test("replays no replay, nothing at a scale of 0, and no body that it cannot read", async () => {
    await gateway.send("/replay/off");
    expect((await gateway.send("/replay/coded", { body: "x", headers: { "content-encoding": "br" } })).status).toBe(
      200,
    );
    await replayOf("/replay/last");
    expect(seen.filter(({ url }) => /(off|coded|_replay)_replay/.test(url))).toEqual([]);
  });
});
