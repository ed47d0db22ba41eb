// `profile: trpc-go` in front of a tRPC-Go service's `trpc` port, beside that same service's own `http` port.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { dataPath, folderWith } from "../support/files.ts";
import { client, configText, route, send, serve, serveConfig } from "../support/gateway.ts";
import { unusedPort } from "../support/peers.ts";
import { startServer } from "../support/process.ts";
import { comparable, FORMS_SCHEMA, GO_REQUESTS, RECORDED } from "../support/trpc-go-http.ts";
import { BUILT } from "./build.ts";

const httpPort = await unusedPort();
const service = await startServer(join(BUILT, "service"), ["0", String(httpPort)]);
afterAll(() => service.stop());

const listener = { profile: "trpc-go" };
const gatewayTo = async (config) => (await serveConfig({ listener, ...config }, { whenDone: afterAll })).port;
const gateways = {
  "with the schema": await gatewayTo({ client: [client("go", "trpc", service.port, FORMS_SCHEMA)] }),
  "with no schema": await gatewayTo({ client: [client("go", "trpc", service.port)], router: [route("/", "go")] }),
  "to the http port": await gatewayTo({ client: [client("go", "http", httpPort, FORMS_SCHEMA)] }),
};

async function answerOf(port, request) {
  const { verb, url, body } = request;
  const headers = { ...request.headers, ...(body && { "content-length": body.length }) };
  return comparable(await send(port, url, { method: verb, headers, body }), request);
}

describe.each(Object.keys(gateways))("%s", (name) => {
  test.each(Object.keys(GO_REQUESTS))("%s", async (title) => {
    const request = GO_REQUESTS[title];
    expect(await answerOf(gateways[name], request)).toEqual(await answerOf(httpPort, request));
  });
});

test("random forms and queries are bound and answered alike", async () => {
  const prefix = fc.constantFrom("", "", "", "inner.", "items[0].", "items[2].inner.", "by_id[1].");
  const field = fc.constantFrom(
    ..."text count flag order_id size price ratio state signature tags numbers limit other Text".split(" "),
    ..."tags[1] numbers[0] labels[k] at.seconds".split(" "),
  );
  const value = fc.oneof(
    fc.constantFrom("", "0", "1", "-1", "255", "256", "true", "on", "0x1f", "010", "4294967296", "a b", "中"),
    fc.float({ noNaN: true, min: Math.fround(1e-6), max: 1e9 }).map(String),
  );
  const pair = fc
    .tuple(prefix, field, value)
    .map(([start, name, text]) => `${start}${name}=${encodeURIComponent(text)}`);
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const isAlike = async (pairs) => {
    const request = { verb: "POST", url: "/forms.Forms/Echo", headers, body: Buffer.from(pairs.join("&")) };
    expect(await answerOf(gateways["with the schema"], request)).toEqual(await answerOf(httpPort, request));
  };
  await fc.assert(fc.asyncProperty(fc.array(pair, { maxLength: 5 }), isAlike), { numRuns: 1500, seed: 1 });
});

test("the answers that `npm test` goes by are the service's own", async () => {
  const lines = [];
  for (const [title, request] of Object.entries(GO_REQUESTS))
    lines.push(`${JSON.stringify(title)}: ${JSON.stringify(await answerOf(httpPort, request))}`);
  await expect(`{\n${lines.join(",\n")}\n}\n`).toMatchFileSnapshot(dataPath(RECORDED));
});

test("the service's ordinary headers come back as headers, and not as its metadata", async () => {
  const gateway = await serveConfig({ client: [client("go", "http", httpPort, FORMS_SCHEMA)] });
  const { headers } = await gateway.send("/forms.Forms/Inspect");
  expect(headers).toMatchObject({ "x-content-type-options": "nosniff", "trpc-trans-info": '{"seen":"eWVz"}' });
});

test("a reload gives workers the profile trpc-go, under which a large form is answered with a form", async () => {
  const config = (listener) => ({ listener, client: [client("go", "trpc", service.port, FORMS_SCHEMA)] });
  const folder = folderWith({ "gateway.yaml": configText(config({})) });
  const file = join(folder, "gateway.yaml");
  const { send: call } = await serve(["--conf", file, "--workers", "2"]);
  const form = `count=1&text=${"a".repeat(40_000)}`;
  const post = () =>
    call("/forms.Forms/Echo", {
      body: `${form}&_=1`,
      headers: { "content-type": "application/x-www-form-urlencoded" },
    });
  expect((await post()).status).toBe(400);
  writeFileSync(file, configText(config({ profile: "trpc-go" })));
  await expect
    .poll(async () => (await Promise.all([post(), post()])).every(({ text }) => text === form), { timeout: 20_000 })
    .toBe(true);
});
