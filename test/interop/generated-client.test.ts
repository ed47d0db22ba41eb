import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, describe, expect, test } from "vitest";
import { CALLS } from "../support/client-calls.ts";
import { DEMO_PROTOS, folderWith } from "../support/files.ts";
import { client, demoBackend, exposed, route, serveConfig } from "../support/gateway.ts";
import { generated } from "../support/generate.ts";
import { httpBackend } from "../support/http-backend.ts";

const folder = folderWith();
await generated(["client", "--proto", DEMO_PROTOS, "--package", "demo-client", "--out", folder]);

const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--disable-quic", "--no-proxy-server"] });
afterAll(() => browser.close());
const site = await httpBackend(({ url }, response) => {
  if (url === "/index.js") response.setHeader("content-type", "text/javascript").end(readFileSync(join(folder, url)));
  else response.setHeader("content-type", "text/html").end("<title>page</title>");
}, afterAll);

describe.each(["trpc", "grpc"])("the generated client in Chromium, to %s", async (protocol) => {
  const backend = await demoBackend(protocol, afterAll);
  const config = {
    router: [route("/", "site")],
    client: [client("site", "fasthttp", site.port), client("api", protocol, backend.port, exposed)],
  };
  const { port } = await serveConfig(config, { whenDone: afterAll });
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${port}/`);
  const inPage = (call) =>
    page.evaluate(`import("/index.js").then((module) => (${call})(module.createClient(), module))`);

  test.each(CALLS)("%s", async (_, call, expected) => expect(await inPage(call)).toEqual(expected));

  test("headers are never dropped from a stream of requests", async () => {
    const sent = [];
    page.on("request", (request) => sent.push(request.headers()["x-user"]));
    const outcomes = await inPage(({ probeStream }) => {
      const options = { headers: { "x-user": "me" } };
      async function* notes() {
        yield { count: 2 };
      }
      const first = (requests) => probeStream.chat(requests, options)[Symbol.asyncIterator]().next();
      return Promise.all([probeStream.sum(notes(), options), first([{ count: 3 }]), first(notes()).catch(String)]);
    });
    expect(outcomes).toMatchObject([
      { count: 2 },
      { value: { count: 3 } },
      expect.stringContaining("cannot send headers"),
    ]);
    expect(sent).toEqual(["me", "me"]);
  });
});
