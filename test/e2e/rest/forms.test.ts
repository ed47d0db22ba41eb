import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { expect, onTestFinished, test, vi } from "vitest";
import { dataPath } from "../../support/files.ts";
import { configText, serveConfig } from "../../support/gateway.ts";
import { listening } from "../../support/peers.ts";
import { bridged } from "../../support/schema-backend.ts";

async function* gather(requests) {
  let size = 0;
  for await (const _ of requests) size++;
  yield { size };
}

async function* Watch(requests) {
  for await (const request of requests) {
    yield request;
    await new Promise(() => undefined);
  }
}

const implementations = { Gather: gather, GatherLists: gather, Watch };
const { send, calls } = await bridged("grpc", dataPath("protos/rest/forms.proto"), { implementations });

test.each([
  ["/gather", '[{"size":1},\n {"size":2}]', [{ size: 1 }, { size: 2 }]],
  ["/forms.Forms/Gather", '[{"size":1},{"size":2}]', [{ size: 1 }, { size: 2 }]],
  ["/forms.Forms/Gather", '{\n  "size": 1\n}\n', [{ size: 1 }]],
  ["/gather-ids", "[1,2]\n[3]", [{ ids: [1, 2] }, { ids: [3] }]],
  ["/forms.Forms/GatherLists", "[1,2]\n[3]", [[1, 2], [3]]],
])("a client stream to %s as %j", async (path, body, requests) => {
  const { status } = await send(path, { body, headers: { "content-type": "application/json" } });
  expect([status, calls.at(-1).requests]).toEqual([200, requests]);
});

test("HEAD has the GET's headers and no body, and cancels a stream", async () => {
  const [got, headed] = [await send("/orders/1,2"), await send("/orders/1,2", { method: "HEAD" })];
  expect([headed.status, headed.text, headed.headers["content-length"]]).toEqual([200, "", String(got.bytes.length)]);
  const streamed = await send("/watch", { method: "HEAD" });
  expect([streamed.status, streamed.headers["content-type"]]).toEqual([200, "application/x-ndjson"]);
  await vi.waitFor(() => expect(calls.at(-1)).toMatchObject({ method: "Watch", cancelled: true }));
});

test("an event stream whose backend says nothing has its head within seconds", async () => {
  const quiet = {
    async *Watch() {
      yield await new Promise(() => undefined);
    },
  };
  const { port } = await bridged("trpc", dataPath("protos/rest/forms.proto"), {
    implementations: quiet,
    whenDone: onTestFinished,
  });
  const request = get({ host: "127.0.0.1", port, path: "/watch", headers: { accept: "text/event-stream" } });
  const [response] = await once(request, "response");
  const [chunk] = await once(response, "data");
  response.on("error", () => undefined).destroy();
  expect([response.statusCode, String(chunk)]).toEqual([200, ":\n\n"]);
});

test("preserve_path reaches an HTTP backend, in a worker, until a reload takes it away", async () => {
  const { port } = await listening(createServer((request, response) => response.end(request.url)));
  const configWith = (preserve_path) => ({
    server: { workers: 1, service: { address: "http://127.0.0.1:0" } },
    client: { name: "store", target: `http://127.0.0.1:${port}` },
    router: { method: "/bucket/", preserve_path, target_service: "store" },
  });
  const gateway = await serveConfig(configWith(true));
  const sent = async () => (await gateway.send("/bucket/a//%7eb?sig=a%2fb")).text;
  expect(await sent()).toBe("/bucket/a//%7eb?sig=a%2fb");
  writeFileSync(gateway.file, configText(configWith(false)));
  await expect.poll(sent, { timeout: 20_000 }).toBe("/bucket/a/~b?sig=a%2fb");
});

test("ext_auth must approve each spelling that the backend gets, whatever it has cached", async () => {
  const asked = [];
  const { port } = await listening(
    createServer(({ url, headers: { "x-forwarded-uri": uri } }, response) => {
      if (url === "/check") asked.push(uri);
      response.writeHead(/\/no\/\/x|^\/b\/\/|\/secret\//.test(uri) ? 403 : 200, { "content-type": "application/json" });
      response.end("{}");
    }),
  );
  const target = `http://127.0.0.1:${port}`;
  const gateway = await serveConfig({
    server: { service: { address: "http://127.0.0.1:0", profile: "public" } },
    plugins: [{ name: "ext_auth", props: { url: `${target}/check`, cache: "1h" } }],
    client: [
      { name: "store", target },
      { name: "forms", target, protocol: "http", proto: dataPath("protos/rest/forms.proto"), expose: true },
    ],
    router: { method: "/b/", preserve_path: true, target_service: "store" },
  });
  for (const [path, status, questions] of [
    ["/b/no/x", 200, ["/b/no/x"]],
    ["/b/no//x", 403, ["/b/no//x"]],
    ["/b/no//%78", 403, ["/b/no//x"]],
    ["/b//a", 403, ["/b/a", "/b//a"]],
    ["/b/%73ecret/a", 403, ["/b/secret/a"]],
    ["/b/c//%64?q", 200, ["/b/c/d?q", "/b/c//d?q", "/b/c//%64?q"]],
    ["/p/no/x", 200, ["/p/no/x"]],
    ["/p/no//x", 403, ["/p/no//x"]],
    ["/p/./no//%78", 403, ["/p/no//x"]],
    ["/p//a", 200, ["/p/a"]],
  ])
    expect([path, (await gateway.send(path)).status, asked.splice(0)]).toEqual([path, status, questions]);
});
