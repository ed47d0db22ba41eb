import { join } from "node:path";
import { expect, test } from "vitest";
import { Problems } from "../../../../src/files/problems.ts";
import { camelCase, kebabCase, pascalCase, snakeCase } from "../../../../src/generate/names.ts";
import { hooked } from "../../../../src/generate/template/hook.ts";
import { modelOf } from "../../../../src/generate/template/model.ts";
import { renderTemplates } from "../../../../src/generate/template/render.ts";
import { folderWith } from "../../../support/files.ts";
import { AWKWARD, SHOP } from "../../../support/generate.ts";
import { load } from "../../../support/schema.ts";

const shop = modelOf(load(SHOP));
const awkward = modelOf(load(AWKWARD));
const render = (files, model = shop, name = Object.keys(files)[0]) =>
  renderTemplates(join(folderWith(files), name), model, new Problems());

test("the model is plain data", () => {
  const model = JSON.parse(render({ "model.eta": "<%= JSON.stringify(it) %>" }));
  expect(model).toEqual(shop);
  expect(model.aliases).toEqual([{ alias: "/find", path: "/shop.Shop/Find" }]);
  expect(model.services).toMatchObject([{ name: "Shop", fullName: "shop.Shop", package: "shop", file: "shop.proto" }]);
  expect(model.methods[0]).toMatchObject({
    comment: "Finds items. The newest come first.",
    httpPaths: ["/shop.Shop/Find", "/find"],
    kind: "unary",
    input: "shop.Query",
    rest: [{ verb: "GET", path: "/v1/{parent=shops/*}/items" }, { responseBody: "tags" }, {}],
  });
  expect(model.messages.find(({ name }) => name === "Query").fields.slice(1, 5)).toMatchObject([
    { name: "page_size", jsonName: "pageSize", type: "int32", comment: "How many to return.", optional: false },
    { kind: "message", type: "shop.Filter", optional: true },
    { repeated: true, mapKey: null },
    { type: "int32", mapKey: "string" },
  ]);
  expect(model.enums[0].values[1]).toMatchObject({ name: "SIZE_SMALL", number: 1, comment: "Fits a pocket." });
});

test("a folder has partials, and files for each service", () => {
  const files = {
    "t/[service].md.eta": '<%~ include("./_parts/head") %>!',
    "t/_parts/head.eta": "<%= it.service.name %>",
    "t/notes.txt": "",
  };
  expect(render(files, awkward, "t")).toEqual([
    { path: "awkward.class.md", content: "class!" },
    { path: "other.class.md", content: "class!" },
  ]);
});

test("comments and names stay text", () => {
  const { comment } = awkward.services[0];
  expect(render({ "a.html.eta": "<%= it.services[0].comment %>" }, awkward)).toContain(
    "&lt;b&gt;&quot;bold&quot; &amp;",
  );
  const code =
    '<%= it.comment(it.services[0].comment + "\\u2028throw 1") %>\nreturn <%= it.quote(it.services[0].comment) %>';
  expect(new Function(render({ "a.js.eta": code }, awkward))()).toBe(comment);
  expect(comment).toContain('*/ throw new Error("escaped")');
});

test.each([
  ["plain", (text) => text],
  ["with a BOM and CRLF", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
  ["in UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
])("lines of code leave nothing, and other line breaks stay: %s", (_, saved) => {
  const template = "中\n  <% for (const n of [1, 2]) { %>\n  <%= n %>\n  <% } %>\n<% if (true) { %>a<% } %>\nend\n";
  expect(render({ template: saved(template) })).toBe("中\n  1\n  2\na\nend\n");
});

test.each([
  ["a\n<%= it.metods %>", 2, "prints undefined"],
  ["a\n\n<%= it.a.b %>", 3, "Cannot read properties of undefined"],
  ["a\n<% const = 1 %>\n<%= 1 %>", 2, "not valid JavaScript"],
  ["<% if (true) { %>\na", 1, "do not pair up"],
  ["a\n<% if", 2, "unclosed tag"],
  ['a\n<%~ include("./_absent") %>', undefined, "no such file"],
])("the mistake in %j has its place", (template, line, message) => {
  expect(() => render({ "t.eta": template })).toThrow(
    expect.objectContaining({
      message: expect.stringContaining(message),
      place: { file: expect.stringMatching(/\.eta$/), line },
    }),
  );
});

test.each([
  ["GBK", Buffer.from('export default () => ({ x: "\xd6\xd0" });', "latin1")],
  ["UTF-16", Buffer.from("\ufeffexport default () => ({});", "utf16le")],
])("a hook in %s is refused, since Node would misread it", async (_, bytes) => {
  const file = join(folderWith({ "h.mjs": bytes }), "h.mjs");
  await expect(hooked(shop, file, new Problems())).rejects.toThrow("Node reads a module as UTF-8");
});

test("the styles of names", () => {
  expect([camelCase, pascalCase, snakeCase, kebabCase].map((style) => style("GetHTTPStatus_v2"))).toEqual([
    "getHttpStatusV2",
    "GetHttpStatusV2",
    "get_http_status_v2",
    "get-http-status-v2",
  ]);
});
