import { describe, expect, onTestFinished, test, vi } from "vitest";
import { BridgeError } from "../../../../codecs/core/error.ts";
import { NO_METADATA } from "../../../../codecs/core/metadata.ts";
import { message } from "../../../../codecs/core/payload.ts";
import { protobufSerializer } from "../../../../codecs/formats/protobuf/serializer.ts";
import { errorOfTrailers, errorTrailers } from "../../../../codecs/protocols/grpc/status.ts";
import { jsonValuesIn } from "../../../../codecs/protocols/http/json-values.ts";
import { errorOfOutcome, metadataOfError, outcomeOfError } from "../../../../codecs/protocols/trpc/status.ts";
import { parseTemplate } from "../../../../src/schema/path-template.ts";
import { runHere } from "../../../support/command.ts";
import { dataPath } from "../../../support/files.ts";
import { proxyWith } from "../../../support/proxy.ts";

const PROTO = dataPath("protos/rest/forms.proto");
const FORMS = { proto: PROTO, expose: true, json: { defaults: "omit", names: "proto" } };
const forms = (more) => proxyWith({ client: FORMS, ...more });
const KEY = "0123456789abcdef-alice";
const guard = { name: "key_auth", props: { keys: { alice: KEY } } };
const route = (method, more) => ({ method, target_service: "notes", ...more });
const guarded = (method, more) => route(method, { plugins: guard, ...more });
const headerIn = ({ headers }, name) => headers[headers.indexOf(name) + 1];

/** For each path, the method and the request that the backend gets, or else the status. */
async function outcomesOf(paths, more) {
  const { http, sent, warnings } = await forms(more);
  expect(warnings).toEqual([]);
  const outcomes = {};
  for (const path of paths) {
    const { status, text } = await http(path);
    outcomes[path] = status === 200 ? [sent.at(-1).path.split("/")[2], JSON.parse(text)] : status;
  }
  return outcomes;
}
const expectOutcomes = async (expected, more) =>
  expect(await outcomesOf(Object.keys(expected), more)).toEqual(expected);

describe("templates", () => {
  test("segments after **", () =>
    expectOutcomes({
      "/v1/a/b/meta": ["Meta", { name: "a/b" }],
      "/v1/meta/meta": ["Meta", { name: "meta" }],
      "/v1/meta": ["Meta", {}],
      "/v1/a/meta/b": ["Get", { name: "a/meta/b" }],
      "/v2/x/blobs/y/blobs/abc/12": ["Meta", { name: "x/blobs/y", hash: "abc", size: 12 }],
      "/v2//blobs/a%2Fb/12": ["Meta", { hash: "a/b", size: 12 }],
      "/v2/x/blobs/abc": 404,
      "/v3/docs/a%2Fb/c/pages/7:peek": ["Meta", { name: "docs/a%2Fb/c/pages", hash: "7" }],
      "/v3/docs/pages/7:peek": ["Meta", { name: "docs/pages", hash: "7" }],
      "/v4/a/b/c": ["Meta", { name: "a/b", hash: "c" }],
      "/v4/a/": 404,
      "/v4": 404,
    }));

  test("lists, each call's own", () =>
    expectOutcomes({
      "/orders/1,2,3": ["Get", { ids: [1, 2, 3] }],
      "/orders/4%2C5": ["Get", { ids: [4, 5] }],
      "/orders/6": ["Get", { ids: [6] }],
      "/orders/7?ids=8": ["Get", { ids: [7] }],
      "/orders/1,,2": 400,
      "/tags/a,b%2Cc": ["Get", { tags: ["a", "b,c"] }],
    }));

  test("doubled slashes stay inside what ** takes", () =>
    expectOutcomes({
      "/p/https://a.example/x": ["Get", { name: "https://a.example/x" }],
      "/p/file:///x/?hash=a//b": ["Get", { name: "file:///x/", hash: "a//b" }],
      "//p//a//b": ["Get", { name: "a//b" }],
      "/p/a//b/../c//d": ["Get", { name: "a/c//d" }],
      "/q/old//a//b": ["Get", { name: "old/a//b" }],
      "/v1/http://a//meta": ["Meta", { name: "http://a" }],
    }));

  test("a final slash, and colons in verbs and patterns", () =>
    expectOutcomes({
      "/slash/a/": ["Get", { name: "a" }],
      "/slash/a": 404,
      "/jobs/a:b:run:now": ["Get", { name: "a:b" }],
      "/jobs/a:b:run%3Anow": ["Get", { name: "a:b" }],
      "/jobs/ab:run%3anow": ["Get", { name: "ab" }],
      "/jobs/a:now": 404,
      "/urns/urn:x/7": ["Get", { name: "urn:x/7" }],
    }));

  test.each(["/{a=**}/x/{b=**}", "/a//b", "/a/:b", "/{a}.json", "/{a=b/}"])("%s is refused", (text) =>
    expect(() => parseTemplate(text)).toThrow(),
  );

  test("a rule that a shorter one leaves nothing draws a warning", async () => {
    const http_rules = [{ selector: "forms.Forms.Get", get: "/v4/{name=**}" }];
    const { warnings } = await forms({ client: { ...FORMS, http_rules } });
    expect(warnings).toEqual([expect.stringMatching(/GET \/v4\/\{name=\*\*\}\/\{hash\} .* takes all its requests/)]);
  });

  test.each([
    "/v2/",
    "/v2/team/x/",
    "/v2/blobs/abc/1",
    "/v2/team/{rest=**}",
    "/{any=**}/blobs/{hash}/7",
    "/v2/a/b/c/d/e/blobs/{hash}/{size}",
    "/v3/docs/{any=**}/secret/pages/{hash}:peek",
  ])("a guard on %s holds at the method's other doors", async (method) => {
    const { http } = await forms({ router: [guarded(method)] });
    const statuses = [];
    for (const path of ["/forms.Forms/Meta", "/v4/a/b", "/watch"]) statuses.push((await http(path)).status);
    expect(statuses).toEqual([401, 401, 200]);
  });

  test("doubled slashes do not carry a name out of an open route", async () => {
    const { http } = await forms({ router: [guarded("/p/"), route("/p/a/open/", { skip_plugins: "key_auth" })] });
    const statuses = [];
    for (const path of ["/p/a/x", "/p/a/open/x//y", "/p//a/open/x", "/p/a//open/x", "/p/a/open/../x"])
      statuses.push((await http(path)).status);
    expect(statuses).toEqual([401, 200, 200, 400, 401]);
  });

  test("plugins on a template that looks like a prefix draw a warning", async () => {
    const { warnings } = await forms({ router: [guarded("/u/{id}/"), route("/w/{id}/")] });
    expect(warnings).toEqual([expect.stringMatching(/no prefix.* write \/u\/\{id\}\/\*\*$/)]);
  });

  test("OpenAPI describes the new forms", async () => {
    const { stdout, stderr } = await runHere(["generate", "openapi", "--proto", PROTO]);
    const { paths } = JSON.parse(stdout);
    const inPath = (path) => paths[path].get.parameters.filter((each) => each.in === "path");
    expect(stderr).toBe("");
    expect(inPath("/v2/{name}/blobs/{hash}/{size}").map(({ name }) => name)).toEqual(["name", "hash", "size"]);
    expect(inPath("/orders/{ids}")).toMatchObject([{ schema: { type: "array", items: { type: "integer" } } }]);
    expect(Object.keys(paths)).toEqual(
      expect.arrayContaining(["/v3/docs/{docs}/pages/{hash}:peek", "/slash/{name}/", "/jobs/{name}:run:now"]),
    );
  });
});

describe("parameters and bodies", () => {
  test("Google's system parameters, and a json_name with brackets", () =>
    expectOutcomes({
      "/ask?$alt=json&name=a": ["Get", { name: "a" }],
      "/ask?%24alt=json%3Benum-encoding%3Dint&$.xgafv=2&prettyPrint=false&quotaUser=u": ["Get", {}],
      "/ask?key=k&$key=other": ["Get", { key: "k" }],
      "/ask?alt=xml": 400,
      "/ask?callback=f": 400,
      "/ask?page%5Bsize%5D=5": ["Get", { page_size: 5 }],
      "/forms.Forms/Get?page[size]=5": ["Get", { page_size: 5 }],
    }));

  test("enum-encoding=int numbers the enums of that call's reply", () =>
    expectOutcomes({
      "/ask?pay=CARD&%24alt=json%3Benum-encoding%3Dint": ["Get", { pay: 1 }],
      "/ask?alt=json;enum-encoding=int&pays=CARD": ["Get", { pays: [1] }],
      "/ask?pay=CARD&$alt=json": ["Get", { pay: "CARD" }],
    }));

  test("alt chooses protobuf or events", async () => {
    const { http } = await forms();
    expect((await http("/ask?name=a&$alt=proto")).body).toEqual(Buffer.from("\n\x01a"));
    expect((await http("/watch?name=a&alt=sse")).text).toMatch(/^data: \{"name":"a"\}\n\nevent: end/);
  });

  test("numbers, booleans and enums as Go and C++ read them", () =>
    expectOutcomes({
      "/ask?size=010&ratio=.5&urgent=Yes&pay=card": ["Get", { size: 10, ratio: 0.5, urgent: true, pay: "CARD" }],
      "/ask?size=%2B5&ratio=-inf&pay=01": ["Get", { size: 5, ratio: "-Infinity", pay: "CARD" }],
      "/orders/0x1f,-08": ["Get", { ids: [31, -8] }],
      "/ask?size=.5": 400,
      "/ask?size=": 400,
      "/ask?ratio=.": 400,
      "/ask?pay=cheque": 400,
      "/ask?pay=bitcoin": 400,
    }));

  test.each([undefined, "public"])("an enum name that plainly means one value is that value (%s)", async (profile) => {
    const { http } = await forms({ listener: profile && { profile } });
    const posted = async (body) => JSON.parse((await http("/ask", { body })).text);
    expect(await posted({ pay: "card", pays: ["giftCard", "pay-gift-card", "1", "Cash"], urgent: "true" })).toEqual({
      pay: "CARD",
      pays: ["PAY_GIFT_CARD", "PAY_GIFT_CARD", "CARD", "CASH"],
      urgent: true,
    });
    for (const pay of ["CARD.", " card\n", "ＣＡＲＤ"]) expect(await posted({ pay })).toEqual({ pay: "CARD" });
    expect(await posted({ pay: "cheque" })).toMatchObject({ message: expect.stringMatching(/^pay: expected a value/) });
    expect((await http("/forms.Forms/Get", { body: { pay: "card" } })).status).toBe(400);
  });

  test("an upload's type does not choose the reply's", async () => {
    const { http } = await forms();
    const typeOf = async (...headers) => headerIn(await http("/upload", { body: 1, headers }), "content-type");
    expect(await typeOf("content-type", "application/octet-stream")).toBe("application/json");
    expect(await typeOf("content-type", "application/x-protobuf", "accept", "*/*")).toBe("application/json");
    expect(await typeOf("accept", "application/octet-stream")).toBe("application/octet-stream");
  });
});

describe("the messages of a client stream", () => {
  async function valuesOf(text, mayBeList = true, maxBytes = 100) {
    const read = async (chunks) => {
      const values = [];
      for await (const value of jsonValuesIn(chunks, maxBytes, mayBeList)) values.push(value.toString());
      return values;
    };
    const values = await read([Buffer.from(text)]);
    expect(await read([...Buffer.from(text)].map((byte) => Buffer.of(byte)))).toEqual(values);
    return values;
  }

  test.each([
    ['[{"a":1}, {"a":[2]}]', ['{"a":1}', '{"a":[2]}']],
    ['\ufeff{\r\n  "a": "}\\"]\\\\"\r\n}\n', ['{\r\n  "a": "}\\"]\\\\"\r\n}']],
    ["{}{} {}\n\n{}", ["{}", "{}", "{}", "{}"]],
    ['["a,b",1]\n[]', ['"a,b"', "1"]],
    ['"a"\n12', ['"a"', "12"]],
    ['{"a":"b\n{}', ['{"a":"b', "{}"]],
    [" \n", []],
  ])("%j", async (text, values) => expect(await valuesOf(text)).toEqual(values));

  test("an array is one message where a message can be one", async () =>
    expect(await valuesOf("[1,2]\n[3]", false)).toEqual(["[1,2]", "[3]"]));

  test.each(["[{},{}", "[{} {}]", "[{},]", "[,{}]", "[12"])("%j is refused", (text) =>
    expect(valuesOf(text)).rejects.toThrow(/array of requests/),
  );

  test("the limit is on each message", async () => {
    expect(await valuesOf("[{},{},{},{}]", true, 2)).toHaveLength(4);
    await expect(valuesOf("[{ }]", true, 2)).rejects.toThrow(/over the limit/);
  });
});

describe("HEAD", () => {
  const head = { verb: "HEAD" };

  test("is answered by a GET rule, ahead of a fallback, and is logged as itself", async () => {
    const site = { name: "site", protocol: "scripted", target: "127.0.0.1:2" };
    const router = [{ method: "/", target_service: "site" }];
    const { http, sent, records } = await forms({ others: [site], router, listener: { access_log: true } });
    const [got, headed] = [await http("/orders/1"), await http("/orders/1", head)];
    expect([headed.status, headed.headers]).toEqual([200, got.headers]);
    expect(sent.map(({ path }) => path)).toEqual(["/forms.Forms/Get", "/forms.Forms/Get"]);
    await vi.waitFor(() => expect(records.map(({ verb }) => verb)).toEqual(["GET", "HEAD"]));
  });

  test("of a stream is logged as a success, and cancels the backend", async () => {
    const lifetimes = [];
    const hooks = { note: { before: (call) => void lifetimes.push(call.context.lifetime) } };
    const { http, records, logged } = await forms({ hooks, listener: { access_log: true } });
    await http("/watch?name=a", head);
    await vi.waitFor(() => expect(records).toMatchObject([{ verb: "HEAD", status: 200, code: 0 }]));
    expect([logged, lifetimes[0].reason]).toEqual([[], expect.any(BridgeError)]);
  });

  test("does not pass through round a guard for GET, unless its route names it", async () => {
    const onlyGet = { http_method: "GET" };
    const router = [
      guarded("/a/", onlyGet),
      guarded("/b/", onlyGet),
      route("/b/", { http_method: "HEAD" }),
      route("/"),
    ];
    const { http } = await proxyWith({ back: { name: "web", relaysTo: "web" }, client: {}, router });
    const statuses = [];
    for (const path of ["/a/x", "/A/x", "/b/x", "/c/x"]) statuses.push((await http(path, head)).status);
    expect(statuses).toEqual([400, 400, 200, 200]);
  });

  test("is named in Allow, and calls no other rule", async () => {
    const { http } = await forms();
    expect(headerIn(await http("/orders/1", { verb: "PUT" }), "allow")).toBe("GET, HEAD");
    expect((await http("/upload", head)).status).toBe(405);
  });

  test("leaves a rule of its own alone", async () => {
    const http_rules = [{ selector: "forms.Forms.Meta", custom: { kind: "HEAD", path: "/ask" } }];
    const { http, sent } = await forms({ client: { ...FORMS, http_rules } });
    await http("/ask", head);
    expect(sent.map(({ path }) => path)).toEqual(["/forms.Forms/Meta"]);
  });

  test.each([
    guarded("/orders/", { http_method: "GET" }),
    guarded("/orders/{id}", { http_method: "GET, HEAD" }),
    guarded("/orders/{ids}", { http_method: "GET", rpc: "forms.Forms.Get", rest: true }),
    { match: { paths: "/orders", methods: "GET" }, target_service: "notes", plugins: guard },
  ])("meets the guard of %j", async (written) => {
    const { http, sent } = await forms({ router: [written] });
    expect([(await http("/orders/1", head)).status, sent]).toEqual([401, []]);
    expect((await http("/orders/1", { ...head, headers: ["x-api-key", KEY] })).status).toBe(200);
  });

  test("has its preflight answered", async () => {
    const { http } = await forms({ plugins: [{ name: "cors" }] });
    const headers = ["origin", "https://a.example", "access-control-request-method", "HEAD"];
    const response = await http("/orders/1", { verb: "OPTIONS", headers });
    expect([response.status, headerIn(response, "access-control-allow-methods")]).toEqual([
      200,
      expect.stringContaining("HEAD"),
    ]);
  });
});

describe("preserve_path", () => {
  const preserving = (method, more) => route(method, { preserve_path: true, ...more });

  /** For each path, what the backend is sent, or else the status. */
  async function expectSent(router, expected, hooks) {
    const relay = async (call, _, { path = call.path }) => ({
      kind: "http",
      status: 200,
      headers: [],
      body: Buffer.from(path),
    });
    const { http } = await proxyWith({
      back: { name: "web", relaysTo: "web" },
      client: {},
      router,
      script: { relay },
      hooks,
    });
    const outcomes = {};
    for (const path of Object.keys(expected)) {
      const { status, text } = await http(path);
      outcomes[path] = status === 200 ? text : status;
    }
    expect(outcomes).toEqual(expected);
  }

  test("sends the caller's bytes, on its route alone", () =>
    expectSent([preserving("/bucket/"), preserving("/s3/", { rewrite: "/data/", strip_path: true }), route("/")], {
      "/bucket/a//b": "/bucket/a//b",
      "/bucket//a%7eb%2f|%41//": "/bucket//a%7eb%2f|%41//",
      "/s3/a//%7Eb": "/data/a//%7Eb",
      "/s3//a": "/data//a",
      "/other/a//%7Eb": "/other/a/~b",
    }));

  test("refuses what a backend could read as another route's", () =>
    expectSent(
      [
        ...[guarded("/admin/"), guarded("/pub/keys/"), preserving("/admin/open/"), preserving("/pub/")],
        ...[preserving("/v1/", { strip_path: true }), preserving("/")],
      ],
      {
        "/admin/open/a//b": "/admin/open/a//b",
        "//admin/x": 401,
        "/%61dmin/x": 401,
        "/admin//open/x": 400,
        "/admin/%6Fpen/x": 400,
        "/ADMIN//open/x": 400,
        "/ADMIN/%6fpen/%C3%A9": 400,
        "/admin/../pub/x": 400,
        "/admin/%2e%2E/pub/x": 400,
        "/pub/..%2Fadmin/x": 400,
        "/pub//..;/keys/x": 400,
        "//host/admin/x": 400,
        "/\\host/admin/x": 400,
        "/v1//host/admin/x": 400,
      },
    ));

  test("refuses a guarded template without its final slash", () =>
    expectSent([guarded("/u/{id}/"), guarded("/w/{id}/"), route("/w/{id}"), preserving("/")], {
      "/u/1/": 401,
      "/u/1": 400,
      "/u//1": 400,
      "/w/1": "/w/1",
      "/u": "/u",
    }));

  test("gives way to a plugin that sets the path", () =>
    expectSent(
      [preserving("/")],
      { "/a//b": "/new" },
      { move: { before: (call) => void Object.assign(call, { path: "/new" }) } },
    ));
});

describe("a quiet event stream", () => {
  const EVENTS = { headers: ["accept", "text/event-stream"] };
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const reply = (messages) => ({ kind: "stream", metadata: NO_METADATA, messages, trailers: () => NO_METADATA });
  const note = (bytes = "\n\x01a") => message(Buffer.from(bytes), protobufSerializer);
  const failure = new BridgeError(41, "no", { fault: "backend" });

  /** The backend sends its headers after `headersMs`, and then each step's message after that step's pause. */
  async function responseTo(path, options, steps, headersMs = 0) {
    async function* messages() {
      for (const [ms, next] of steps) {
        await pause(ms);
        if (next instanceof Error) throw next;
        yield next;
      }
    }
    const { http } = await forms({ script: { stream: () => pause(headersMs).then(() => reply(messages())) } });
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const response = http(path, options);
    await vi.advanceTimersByTimeAsync(120_000);
    return response;
  }
  const [DATA, END, COMMENT] = ['data: {"name":"a"}\n\n', "event: end\ndata: {}\n\n", ":\n\n"];

  test("has its head after a second, and a comment after each 15 s of silence", async () => {
    const { text } = await responseTo("/watch", EVENTS, [
      [35_000, note()],
      [14_000, note()],
      [16_000, note()],
    ]);
    expect(text).toBe(COMMENT.repeat(3) + DATA + DATA + COMMENT + DATA + END);
  });

  test("is kept alive while the backend holds back its headers too", async () =>
    expect((await responseTo("/watch", EVENTS, [[0, note()]], 40_000)).text).toBe(COMMENT.repeat(2) + DATA + END));

  test("fails with an HTTP error if it fails promptly", async () =>
    expect((await responseTo("/watch", EVENTS, [[500, failure]])).status).toBe(401));

  test("fails with an event if it fails later", async () => {
    const { status, text } = await responseTo("/watch", EVENTS, [[2000, failure]]);
    expect([status, text]).toEqual([200, expect.stringMatching(/^:\n\nevent: error\n/)]);
  });

  test("adds nothing to NDJSON", async () =>
    expect((await responseTo("/watch", {}, [[35_000, note()]])).text).toBe('{"result":{"name":"a"}}\n'));

  test("adds nothing to a download", async () =>
    expect((await responseTo("/download", EVENTS, [[35_000, note("\x12\x01a")]], 20_000)).text).toBe("a"));
});

test("a gRPC status outside the usual ones reaches every caller", async () => {
  const error = errorOfTrailers({ "grpc-status": "1001", "grpc-message": "odd" }, NO_METADATA);
  const { http } = await forms({ script: { unary: () => Promise.reject(error) } });
  const response = await http("/ask");
  expect([response.status, headerIn(response, "grpc-status")]).toEqual([500, "1001"]);
  const throughTrpc = errorOfOutcome(outcomeOfError(error, false), metadataOfError(error));
  for (const each of [error, throughTrpc])
    expect(errorTrailers(each, false).slice(0, 2)).toEqual(["grpc-status", "1001"]);
});
