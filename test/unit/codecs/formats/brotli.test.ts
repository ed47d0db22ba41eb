import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { proxyWith } from "../../../support/proxy.ts";

const BROWSER = "gzip, deflate, br, zstd";
const [SHORT, LONG] = [100_000, 140_000].map((length) => ({ id: "7", text: "x".repeat(length) }));
const EXPAND = { br: brotliDecompressSync, gzip: gunzipSync, identity: (bytes) => bytes };

async function echo({ http }, acceptEncoding, body) {
  const reply = await http("/n.Notes/Put", { body, headers: ["accept-encoding", acceptEncoding] });
  const at = reply.headers.indexOf("content-encoding");
  const coding = at < 0 ? "identity" : reply.headers[at + 1];
  return [coding, JSON.parse(EXPAND[coding](reply.body))];
}

test.each([
  [BROWSER, "br"],
  ["gzip;q=0.5, BR;q=1.0", "br"],
  ["gzip, br;q=0.5", "gzip"],
  ["gzip, br;q=0", "gzip"],
  ["gzip, x-br", "gzip"],
  ["identity, br", "identity"],
])("a large reply to a caller that takes %s has %s", async (acceptEncoding, coding) => {
  expect(await echo(await proxyWith(), acceptEncoding, LONG)).toEqual([coding, LONG]);
});

test("a reply under 128 KiB has gzip", async () => {
  expect(await echo(await proxyWith(), BROWSER, SHORT)).toEqual(["gzip", SHORT]);
});

test("a plugin reads and edits a reply that goes out with br", async () => {
  const after = (_, reply) => {
    reply.body = JSON.stringify({ ...JSON.parse(reply.body), id: "hidden" });
  };
  const proxy = await proxyWith({ hooks: { edit: { needsReplyBody: true, after } } });
  expect(await echo(proxy, BROWSER, LONG)).toEqual(["br", { ...LONG, id: "hidden" }]);
});
