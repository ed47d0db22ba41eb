import { describe, expect, test } from "vitest";
import { NOTES, proxyWith, rpcCall } from "../../../../support/proxy.ts";

const filter = (prop, key = "secret") => ({ name: "response_transformer", props: { [prop]: [{ keys: [key] }] } });
const webWith = (plugin, relay) =>
  proxyWith({
    back: { name: "web", relaysTo: "web" },
    script: { relay },
    client: { plugins: [plugin] },
    router: [{ method: "/", target_service: [{ service: "notes" }] }],
  });
async function filtered(plugin, type, body, { status = 200, headers = [] } = {}) {
  const lines = [...(type ? ["content-type", type] : []), ...headers];
  const reply = { kind: "http", status, headers: lines, body: Buffer.from(body), trailers: () => [] };
  return (await webWith(plugin, async () => reply)).http("/x");
}
const BODY = '{"id":1,"secret":"Zq8"}';
const FILTERS = [filter("remove_json"), filter("allow_json", "id"), filter("replace_json", "secret:***")];

describe.each(FILTERS)("$props", (plugin) => {
  test.each([
    ["text/plain", BODY],
    [undefined, BODY],
    ["text/html", `${" ".repeat(300)}${BODY}`],
    ["application/octet-stream", BODY],
    ["application/json", `\ufeff${BODY}`],
  ])("edits JSON that is sent as %s", async (type, body) => {
    const { status, text } = await filtered(plugin, type, body);
    expect([status, JSON.parse(text).id, text.includes("Zq8")]).toEqual([200, 1, false]);
  });

  test.each([
    ["broken JSON", "application/json", BODY.slice(0, -1)],
    ["lines of JSON", "application/x-ndjson", `${BODY}\n${BODY}`],
    ["JSONP", "text/javascript", `show(${BODY})`],
    ["UTF-16", "text/plain", Buffer.from(BODY, "utf16le")],
    ["XML", "application/xml", "<secret>Zq8</secret>"],
    ["protobuf with no schema", "application/protobuf", "\x12\x03Zq8"],
    ["events", "text/event-stream", `data: ${BODY}\n\n`],
    ["an unknown encoding", "application/json", BODY, { headers: ["content-encoding", "compress"] }],
    ["a part", "application/json", BODY, { status: 206 }],
  ])("lets nothing out of %s", async (_, type, body, more) => {
    const { status, text } = await filtered(plugin, type, body, more);
    expect(text.replaceAll("\0", "")).not.toContain("Zq8");
    if (text !== "{}") expect(status).toBe(500);
  });
});

test.each([
  ["text/html", "<p>a secret</p>"],
  ["text/plain", "404 page not found"],
  ["image/png", "\x89PNG"],
])("remove_json leaves %s alone, and allow_json does not let it out", async (type, body) => {
  expect((await filtered(filter("remove_json"), type, body)).text).toBe(body);
  expect((await filtered(filter("allow_json"), type, body)).text).toBe("{}");
});

test("a filter that meets a streaming method draws a warning, and fails the stream", async () => {
  const { warnings, http, handler } = await proxyWith({
    client: { ...NOTES, plugins: [filter("remove_json", "text")] },
  });
  expect(warnings).toEqual([expect.stringMatching(/does not apply to streams.*\/n.Notes\/Watch.*hidden_fields/)]);
  expect(await http("/api/watch?text=Zq8")).toMatchObject({ status: 500, text: expect.not.stringContaining("Zq8") });
  await expect(handler(rpcCall("/n.Notes/Watch"))).rejects.toThrow("cannot filter a stream");
  expect((await http("/api/get?id=7&text=Zq8")).text).toBe('{"id":"7"}');
});

describe("remove_body", () => {
  const remover = (key) => ({ name: "request_transformer", props: { remove_body: [key] } });

  test.each(["text/plain", "image/png", "application/x-www-form-urlencoded", undefined])(
    "edits JSON that a caller labels %s",
    async (type) => {
      const { http } = await webWith(remover("admin"), async (_, request) => {
        const body = await request.wholeBody();
        return { kind: "http", status: 200, headers: [], body, trailers: () => [] };
      });
      const headers = type ? ["content-type", type] : [];
      expect((await http("/x", { headers, body: { id: 1, admin: true } })).text).toBe('{"id":1}');
    },
  );

  test("removes a field that comes in the query", async () => {
    const { http } = await proxyWith({ client: { ...NOTES, plugins: [remover("text")] } });
    for (const url of ["/api/get?id=7&text=Zq8", "/v1/notes/7?text=Zq8"])
      expect(await http(url)).toMatchObject({ status: 200, text: expect.not.stringContaining("Zq8") });
  });
});
