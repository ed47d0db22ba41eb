import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, describe, expect, test } from "vitest";
import { authority } from "../support/certificates.ts";
import { ORDER } from "../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";

const LARGE = JSON.stringify({ text: randomBytes(1.5e6).toString("base64"), count: 1 });
const { ca, issue } = await authority("curl");
const { cert, key } = await issue("localhost");
const backend = await demoBackend("grpc", afterAll);
const site = await httpBackend((request, response) => response.end(`page ${request.url}`), afterAll);
const { ports, folder } = await serveConfig(
  {
    listeners: [{ tls_cert: "cert.pem", tls_key: "key.pem" }, {}],
    router: [route("/", "site")],
    client: [client("site", "fasthttp", site.port), client("api", "grpc", backend.port, exposed)],
  },
  {
    files: { "cert.pem": cert, "key.pem": key, "ca.pem": ca, "order.json": ORDER, "large.json": LARGE },
    whenDone: afterAll,
  },
);

describe.each([
  ["over TLS", `https://127.0.0.1:${ports[0]}`, ["--http2", "--cacert", "ca.pem"]],
  ["in cleartext", `http://127.0.0.1:${ports[1]}`, ["--http2-prior-knowledge"]],
])("curl with HTTP/2 %s", (_, origin, flags) => {
  /** Gives the version, status and coding of each reply, and what was printed. */
  async function curl(path, ...more) {
    const summary = "%{stderr}%{http_version} %{http_code} %header{content-encoding};";
    const args = ["--disable", "--no-progress-meter", "--noproxy", "*", "--write-out", summary, ...flags, ...more];
    const { stdout, stderr } = await promisify(execFile)("curl", [...args, origin + path], {
      cwd: folder,
      maxBuffer: 1 << 24,
    });
    return [stderr, stdout];
  }

  test("a call, with a compressed reply", async () =>
    expect(await curl(`${PROBE}/EchoOrder`, "--compressed", "--json", "@order.json")).toEqual([
      "2 200 deflate;",
      String(ORDER),
    ]));

  test("2 MB each way, plain and with br", async () => {
    const plain = await curl(`${PROBE}/Echo`, "--json", "@large.json", "--header", "expect: 100-continue");
    const shrunk = await curl(`${PROBE}/Echo`, "--json", "@large.json", "--compressed");
    expect([plain[0], shrunk[0], plain[1] === LARGE, shrunk[1] === LARGE]).toEqual([
      "2 200 ;",
      "2 200 br;",
      true,
      true,
    ]);
  });

  test("a stream, an error, and HEAD", async () => {
    const [summary, lines] = await curl(`${STREAMS}/Count?count=3`);
    expect([summary, lines.match(/"count":\d/g)]).toEqual(["2 200 ;", ['"count":1', '"count":2', '"count":3']]);
    expect(await curl(`${PROBE}/Echo`, "--json", "{")).toEqual(["2 400 ;", expect.stringContaining("JSON")]);
    expect(await curl("/page", "--head")).toEqual(["2 200 ;", expect.stringMatching(/^HTTP\/2 200.*\r\n\r\n$/s)]);
  });

  // curl 7.88 cannot reuse a connection that it opened by prior knowledge.
  test.runIf(origin.startsWith("https"))("fifty pages at once", async () => {
    const [summary] = await curl("/[1-50]", "--parallel", "--output", "page-#1");
    expect([summary, readFileSync(join(folder, "page-37"), "utf8")]).toEqual(["2 200 ;".repeat(50), "page /37"]);
  });
});
