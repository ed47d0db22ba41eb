import { expect, test } from "vitest";
import { unaryReply } from "../../../../codecs/core/call.ts";
import { NO_METADATA } from "../../../../codecs/core/metadata.ts";
import { message } from "../../../../codecs/core/payload.ts";
import { jsonSerializer } from "../../../../codecs/formats/json/serializer.ts";
import { protobufSerializer } from "../../../../codecs/formats/protobuf/serializer.ts";
import { NOTES, proxyWith, rpcCall } from "../../../support/proxy.ts";

const HEALTH = "/grpc.health.v1.Health";
/** No answer of the gateway's own to `Check` has this status, so it shows who has answered. */
const FROM_BACKEND = "SERVICE_UNKNOWN";
const statusMessage = (number) => message(Buffer.from([8, number]), protobufSerializer);
const GRPC = { hasGrpcServices: true };
const GUARD = { plugins: [{ name: "key_auth", props: { keys: { a: "0123456789abcdef" } } }] };
const SCHEMA = { proto: NOTES.proto };
const to = (method, more = {}) => [{ method, target_service: [{ service: "notes" }], ...more }];

async function statusOf(service, { back = GRPC, client = {}, ...rest }) {
  const script = { unary: async () => unaryReply(statusMessage(3)) };
  const { http } = await proxyWith({ back, client, script, ...rest });
  const { text } = await http(`${HEALTH}/Check`, { body: { service }, headers: ["content-type", "application/json"] });
  const { status } = JSON.parse(text);
  return status === 3 ? FROM_BACKEND : status === 1 ? "SERVING" : status;
}

test.each([
  ["the fallback", { router: to("/") }, FROM_BACKEND],
  ["a prefix", { router: to("/n.Notes/") }, FROM_BACKEND],
  ["one method's route", { router: to("/n.Notes/Get") }, FROM_BACKEND],
  ["a pattern", { router: to("^/n\\.", { is_regexp: true }) }, FROM_BACKEND],
  ["another service's route", { router: to("/n.Other/") }, "NOT_FOUND"],
  ["another host's route", { router: to("/n.Notes/", { host: ["other"] }) }, "NOT_FOUND"],
  ["a guarded route", { router: to("/n.Notes/", GUARD) }, "SERVING"],
  ["a route over TLS only", { router: to("/n.Notes/", { https_only: true }) }, "SERVING"],
  ["a route that renames it", { router: to("/n.Notes/", { rewrite: "/m.Memos/", strip_path: true }) }, "SERVING"],
  ["a backend with no health service", { back: {}, router: to("/n.Notes/") }, "SERVING"],
  ["a web site's fallback", { back: { relaysTo: "web" }, router: to("/") }, "NOT_FOUND"],
  ["a prefix with a schema", { client: SCHEMA, router: to("/n.Notes/") }, "SERVING"],
  [
    "a schema that hides it",
    { client: { ...SCHEMA, methods: { "n.Notes/*": { hidden: true } } }, router: to("/") },
    "NOT_FOUND",
  ],
])("Check of a service behind %s", async (_, config, expected) => {
  expect(await statusOf("n.Notes", config)).toBe(expected);
});

test("the server's own status, and a name that the schema lacks, are not the backend's to give", async () => {
  expect(await statusOf("", { router: to("/") })).toBe("SERVING");
  expect(await statusOf("n.Notes/../x", { router: to("/") })).toBe("NOT_FOUND");
  expect(await statusOf("n.Other", { client: SCHEMA, router: to("/") })).toBe("NOT_FOUND");
});

async function watch({ handler }, service) {
  const request = message(Buffer.from(JSON.stringify({ service })), jsonSerializer);
  const messages = (await handler(rpcCall(`${HEALTH}/Watch`, { message: () => request }))).messages;
  const iterator = messages[Symbol.asyncIterator]();
  return async () => {
    const { value } = await iterator.next();
    return value && JSON.parse(value.bytes).status;
  };
}

test("Watch follows the wait at the start, and ends with the shutdown", async () => {
  const proxy = await proxyWith();
  proxy.readiness.setWaiting(true);
  const [server, notes] = [await watch(proxy, ""), await watch(proxy, "n.Notes")];
  expect([await server(), await notes()]).toEqual([2, 1]);
  proxy.readiness.setWaiting(false);
  expect(await server()).toBe(1);
  proxy.readiness.end();
  expect([await server(), await server(), await notes(), await notes()]).toEqual([2, undefined, 2, undefined]);
});

test("a backend's Watch is passed on until the shutdown, which its caller hears of", async () => {
  async function* messages() {
    yield* [statusMessage(3), statusMessage(1)];
    await new Promise(() => undefined);
  }
  const stream = async () => ({
    kind: "stream",
    metadata: NO_METADATA,
    messages: messages(),
    trailers: () => NO_METADATA,
  });
  const proxy = await proxyWith({ back: GRPC, client: {}, script: { stream }, router: to("/") });
  const next = await watch(proxy, "n.Notes");
  expect([await next(), await next()]).toEqual([3, 1]);
  const last = next();
  proxy.readiness.end();
  expect(await last).toBe(2);
  await expect(next()).rejects.toMatchObject({ status: "UNAVAILABLE" });
});
