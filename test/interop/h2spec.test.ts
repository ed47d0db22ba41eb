import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { authority } from "../support/certificates.ts";
import { folderWith } from "../support/files.ts";
import { client, route, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";
import { BUILT } from "./build.ts";

/** With the one that only `--strict` runs. */
const CASES = 146;
/**
 * An invalid preface shows that the peer is not using HTTP/2 (RFC 9113, 3.4). A cleartext port serves HTTP/1.1 too,
 * which answers such bytes with 400 and closes (RFC 9112, 2.2). h2spec tries to read that answer as a frame.
 */
const NOT_HTTP2 = "http2/3.5 Sends invalid connection preface";

const { cert, key } = await (await authority("h2spec")).issue("localhost");
// Many cases act on a stream that must still be open, so the backend answers only a whole request.
const site = await httpBackend(
  (request, response) => request.resume().on("end", () => response.end("a page of a few bytes")),
  afterAll,
);
const { ports } = await serveConfig(
  {
    listeners: [{}, { tls_cert: "cert.pem", tls_key: "key.pem" }],
    router: [route("/", "site")],
    client: [client("site", "fasthttp", site.port)],
  },
  { files: { "cert.pem": cert, "key.pem": key }, whenDone: afterAll },
);

/** Gives the count of cases, those that did not pass, and what h2spec says of those. */
async function h2spec(port, flags) {
  const report = join(folderWith(), "report.xml");
  const args = ["--host", "127.0.0.1", "--port", port, "--strict", "--junit-report", report, ...flags];
  const stdout = await new Promise((resolve) => execFile(join(BUILT, "h2spec"), args, (_, text) => resolve(text)));
  const cases = [
    ...readFileSync(report, "utf8").matchAll(/<testcase package="(.*?)" classname="(.*?)".*?<\/testcase>/gs),
  ];
  const unpassed = cases.filter(([text]) => /<(failure|error|skipped)/.test(text));
  return {
    count: cases.length,
    unpassed: unpassed.map(([, section, name]) => `${section} ${name}`),
    explanation: stdout.slice(stdout.lastIndexOf("Failures:")),
  };
}

test.each([
  ["in cleartext", ports[0], [], [NOT_HTTP2]],
  ["over TLS", ports[1], ["--tls", "--insecure"], []],
])("h2spec passes in strict mode, %s", { timeout: 300_000 }, async (_, port, flags, exceptions) => {
  const { count, unpassed, explanation } = await h2spec(port, flags);
  expect({ count, unpassed }, explanation).toEqual({ count: CASES, unpassed: exceptions });
});
