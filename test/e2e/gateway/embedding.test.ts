import { execFile } from "node:child_process";
import { createServer } from "node:http";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { folderWith, ROOT } from "../../support/files.ts";
import { client, configText, route } from "../../support/gateway.ts";
import { listening } from "../../support/peers.ts";

/** V8 derives `cachedDataVersionTag` from its flags, and a new context has `gc` once that is exposed. */
const PROGRAM = `
  import { cachedDataVersionTag } from "node:v8";
  import { runInNewContext } from "node:vm";
  const before = cachedDataVersionTag();
  const { createGateway } = await import(process.argv[1]);
  const gateway = await createGateway({ conf: process.argv[2], logLevel: "error" });
  const { byteLength } = await (await fetch("http://127.0.0.1:" + gateway.addresses[0].port + "/large")).arrayBuffer();
  console.log(JSON.stringify({ byteLength, isSame: cachedDataVersionTag() === before, gc: runInNewContext("typeof gc") }));
  process.exit();
`;

test("a gateway leaves the V8 flags of the program that embeds it alone, whatever streams through", async () => {
  const byteLength = 16 << 20;
  const backend = await listening(createServer((_, response) => response.end(Buffer.alloc(byteLength))));
  const config = configText({ client: [client("web", "fasthttp", backend.port)], router: [route("/large", "web")] });
  const files = [join(ROOT, "dist/src/index.js"), join(folderWith({ "gateway.yaml": config }), "gateway.yaml")];
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", PROGRAM, ...files]);
  expect(JSON.parse(stdout)).toEqual({ byteLength, isSame: true, gc: "undefined" });
});
