import { once } from "node:events";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { validatorOf } from "../../../src/validate/validator.ts";
import { DEMO_PROTOS, folderWith } from "../../support/files.ts";
import { client, configText, demoBackend, route, run, serve, serveConfig, serveFlags } from "../../support/gateway.ts";
import { grpcJsClient } from "../../support/grpc-js.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { trpcClient, unusedPort } from "../../support/peers.ts";
import { load } from "../../support/schema.ts";
import { bridged, RPC_PROTOCOLS } from "../../support/schema-backend.ts";

const protos = folderWith({
  "users.proto": `syntax = "proto3";
    import "google/api/annotations.proto";
    import "validate/validate.proto";
    message User {
      string name = 1 [(validate.rules).string.min_len = 2];
      int32 age_years = 2 [(validate.rules).int32.gt = 0];
    }
    message Free { string name = 1; }
    service Users {
      rpc Add(User) returns (User) { option (google.api.http).get = "/users/{name}"; }
      rpc Watch(User) returns (stream User);
      rpc Import(stream User) returns (User);
      rpc Chat(stream User) returns (stream User);
      rpc Ping(Free) returns (User);
    }`,
});
const GOOD = { name: "Li", age_years: 1 };
const GOOD_BYTES = Buffer.from("\n\x02Li\x10\x01");
const BAD_BYTES = Buffer.from("\n\x01L");
const MESSAGE = "name: must be at least 2 characters; age_years: must be greater than 0";
const same = (bytes) => bytes;
const waitFor = (check) => vi.waitFor(check, 10_000);

async function* Import(requests) {
  let last;
  for await (const request of requests) last = request;
  yield last;
}

describe.each(RPC_PROTOCOLS)("to %s", async (protocol) => {
  const { send, received, refusal, calls, port, ports } = await bridged(protocol, protos, {
    implementations: { Import },
    keys: { validate: true },
  });

  test("a refusal is 400 and 51, and lists every field", async () => {
    expect(await send("/Users/Add", { body: { name: "L" } })).toMatchObject({
      status: 400,
      headers: { "trpc-ret": "51", "trpc-error-msg": MESSAGE },
      json: {
        code: 51,
        status: "INVALID_ARGUMENT",
        message: MESSAGE,
        details: [
          {
            "@type": "type.googleapis.com/google.rpc.BadRequest",
            fieldViolations: [
              { field: "name", description: "must be at least 2 characters", reason: "string.min_len" },
              { field: "age_years", description: "must be greater than 0", reason: "int32.gt" },
            ],
          },
        ],
      },
    });
    expect(calls).toEqual([]);
  });

  const protobuf = { "content-type": "application/x-protobuf" };
  test.each([
    ["a REST call", (name, age) => [`/users/${name}?ageYears=${age}`]],
    ["a query", (name, age) => [`/Users/Add?name=${name}&age_years=${age}`]],
    ["a server stream", (name, age) => [`/Users/Watch?name=${name}&age_years=${age}`]],
    ["protobuf", (_, age) => ["/Users/Add", { body: age ? GOOD_BYTES : BAD_BYTES, headers: protobuf }]],
    [
      "gzip",
      (_, age) => [
        "/Users/Add",
        { body: gzipSync(age ? GOOD_BYTES : BAD_BYTES), headers: { ...protobuf, "content-encoding": "gzip" } },
      ],
    ],
  ])("%s is checked", async (_, request) => {
    expect(await received(...request("Li", 1))).toEqual(GOOD);
    expect(await refusal(...request("L", 0))).toBe(`400 51 ${MESSAGE}`);
  });

  test("so are an empty body and a one-way call, and what cannot be read does not pass", async () => {
    expect(await refusal("/Users/Add", { body: "", headers: { "trpc-call-type": "1" } })).toBe(`400 51 ${MESSAGE}`);
    expect(await refusal("/Users/Add", { body: Buffer.of(10, 9), headers: protobuf })).toMatch(/^400 1 /);
    expect(await refusal("/Users/Add", { body: "x", headers: { "content-type": "application/jce" } })).toMatch(
      /^415 1 .*cannot be validated/,
    );
  });

  test("replies are not", async () => {
    expect((await send("/Users/Ping?name=L")).json).toEqual({ name: "L", age_years: 0 });
  });

  test("tRPC, gRPC and Connect callers are refused in their own words", async () => {
    const before = calls.length;
    await expect(trpcClient(ports[1])("/Users/Add", BAD_BYTES)).rejects.toMatchObject({ code: 51, message: MESSAGE });
    const grpc = grpcJsClient(port);
    const error = await promisify(grpc.makeUnaryRequest).call(grpc, "/Users/Add", same, same, BAD_BYTES).catch(same);
    expect([error.code, error.details, error.metadata.get("trpc-ret")]).toEqual([3, MESSAGE, ["51"]]);
    expect(String(error.metadata.get("grpc-status-details-bin"))).toMatch(/google\.rpc\.BadRequest.*age_years/s);
    expect(await send("/Users/Add", { body: {}, headers: { "connect-protocol-version": "1" } })).toMatchObject({
      status: 400,
      json: { code: "invalid_argument", message: MESSAGE, details: [{ type: "google.rpc.BadRequest" }] },
    });
    expect(calls).toHaveLength(before);
  });

  test("a stream of requests stops at its first bad message, and the backend sees no end to it", async () => {
    const before = calls.length;
    const stream = grpcJsClient(port).makeClientStreamRequest("/Users/Import", same, same, () => undefined);
    stream.write(GOOD_BYTES);
    await waitFor(() => expect(calls[before].requests).toEqual([GOOD]));
    for (const bytes of [BAD_BYTES, GOOD_BYTES]) stream.write(bytes);
    const [status] = await once(stream.end(), "status");
    expect([status.code, status.details, status.metadata.get("trpc-ret")]).toEqual([3, MESSAGE, ["51"]]);
    await waitFor(() => expect(calls[before]).toMatchObject({ requests: [GOOD], cancelled: true }));
  });

  test("so does one of lines, and a WebSocket", async () => {
    const body = `${JSON.stringify(GOOD)}\n{}\n`;
    expect(await send("/Users/Import", { body })).toMatchObject({ status: 400, json: { code: 51, message: MESSAGE } });
    const socket = new WebSocket(`ws://127.0.0.1:${port}/Users/Chat`);
    await once(socket, "open");
    socket.send(JSON.stringify(GOOD));
    expect(JSON.parse((await once(socket, "message"))[0])).toEqual(GOOD);
    socket.send("{}");
    const [code, reason] = await once(socket, "close");
    expect([code, String(reason)]).toEqual([4003, expect.stringContaining("name: must be")]);
    expect(calls.at(-1).requests).toEqual([GOOD]);
  });
});

test("a body on its way to an HTTP backend is checked too", async () => {
  const { port } = await httpBackend();
  const keys = { proto: { paths: [protos] }, expose: true, validate: true };
  const { send } = await serveConfig({ client: [client("web", "fasthttp", port, keys)] });
  expect((await send("/Users/Add", { body: GOOD })).json.body).toBe(JSON.stringify(GOOD));
  expect((await send("/Users/Add", { body: {} })).json.code).toBe(51);
});

test("a method with no rules has no validator", () => {
  const { methodsByName } = load(protos);
  expect(validatorOf(methodsByName.get("/Users/Ping").input)).toBeUndefined();
  expect(validatorOf(methodsByName.get("/Users/Add").input)).toBeDefined();
});

describe("switching it on", () => {
  const BAD = "/v1/shelves/1/books?pageSize=101";

  test("it is off by default", async () => {
    const { received } = await bridged("trpc", protos, { whenDone: onTestFinished });
    expect(await received("/users/L")).toEqual({ name: "L" });
  });

  test("--validate does, for the flags' client and for those of a file", async () => {
    const { port } = await demoBackend("trpc");
    const text = configText({ client: [client("a", "trpc", port, { proto: { paths: [DEMO_PROTOS] }, expose: true })] });
    const file = join(folderWith({ "a.yaml": text }), "a.yaml");
    for (const { send } of [
      await serveFlags(`trpc://127.0.0.1:${port}`, ["--validate"]),
      await serve(["--conf", file, "--validate"]),
    ])
      expect((await send(BAD)).json.code).toBe(51);
  });

  test("the rules may come by reflection, and nothing passes until they have", async () => {
    const port = await unusedPort();
    const keys = { proto: { reflection: true }, expose: true, validate: true };
    const { send } = await serveConfig({ client: [client("a", "grpc", port, keys)], router: [route("/", "a")] });
    expect((await send("/trpc.demo.library.Library/ListBooks")).json.message).toBe(
      "the backend has not told its methods yet",
    );
    await demoBackend("grpc", onTestFinished, port);
    await waitFor(async () => expect((await send(BAD)).json.code).toBe(51));
  });

  test("it needs a schema", async () => {
    expect(await run(["check", "--upstream", "trpc://127.0.0.1:1", "--validate"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--validate: the rules come from a schema"),
    });
  });

  test.each([
    ['string a = 1 [(validate.rules).string.pattern = "("];', 1, /a\.proto:4:\d+: a validation rule in M is wrong/],
    ["int64 a = 1 [(validate.rules).int32.gt = 0];", 1, /a\.proto:4:\d+: a validation rule in M is wrong/],
    ["int32 a = 1 [(validate.rules).int32 = {gt: 0, gte: 1}];", 1, /a\.proto:4:\d+: a validation rule in M is wrong/],
    [
      'int32 a = 1 [(buf.validate.field).cel = {id: "a" expression: "this >"}];',
      1,
      /a\.proto:4:\d+: a validation rule in M is wrong/,
    ],
    ["string a = 1 [(validate.rules).string.tsecstr = true];", 0, /a\.proto:4:\d+: .*tsecstr on M\.a is not checked/],
  ])("%s is reported at load", async (field, code, report) => {
    const cwd = folderWith({
      "a.proto": `syntax = "proto3";
        import "validate/validate.proto"; import "buf/validate/validate.proto";
        message M { ${field} }
        service S { rpc A(M) returns (M); }`,
    });
    expect(await run(["check", "--proto", ".", "--validate"], { cwd })).toMatchObject({
      code,
      stderr: expect.stringMatching(report),
    });
  });
});
