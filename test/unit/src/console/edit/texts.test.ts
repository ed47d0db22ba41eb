import fc from "fast-check";
import { dump, load } from "js-yaml";
import { describe, expect, test } from "vitest";
import { withText } from "../../../../../src/console/edit/encoding.ts";
import { draftOf, filledIn } from "../../../../../src/console/edit/form.ts";
import { RouteList } from "../../../../../src/console/edit/route-list.ts";
import { readSnippet } from "../../../../../src/console/edit/snippet.ts";

const NEW = { method: "/new", target_service: [{ service: "web" }] };
const fitted = (list, route = NEW) => list.fitted(readSnippet(dump(route)));
const RUNS = { seed: 8, numRuns: 150 };
const awkward = fc.oneof(
  fc.string({ minLength: 1, unit: fc.constantFrom(..."ab/ #:-,[]{}'\"&*!|>%@\\书") }),
  fc.constantFrom("null", "~", "007", "true", "---"),
);

describe("a list of routes", () => {
  test.each([
    ["no router", "client: []\n"],
    ["no last line break", "router:\n- method: /a"],
    ["an empty router", "router: # none yet\nclient: []\n"],
    ["a null router", "router: ~\nclient: []\n"],
    ["empty brackets", "router: []\n"],
    ["a comma at the end", "router: [\n  {method: /a}, # one\n  {method: /b},\n  ]\n"],
    ["a dash on its own line", "router:\n  -\n    method: /a\n  -   method: /b\n"],
    ["markers and an indented root", "---\n  router:\n    - method: /a\n  client: []\n...\n"],
    ["a block scalar with a comment's look", "router:\n- id: |\n    # text\n# comment\n- method: /b\n"],
    ["JSON with no router", '{"client": []}'],
  ])("with %s takes a route, and gives up each", async (_, text) => {
    const list = await RouteList.of(text);
    const before = load(text);
    const routes = before.router ?? [];
    expect(load(list.append(fitted(list)).text)).toEqual({ ...before, router: [...routes, NEW] });
    for (const index of routes.keys()) {
      expect(load(list.remove(index).text).router ?? []).toEqual(routes.toSpliced(index, 1));
      expect(list.replace(index, list.fitted(readSnippet(list.item(index)))).text).toBe(text);
    }
  });

  test("changes one route and nothing else, in any style", async () => {
    const route = fc.record({ method: awkward, host: fc.array(awkward, { maxLength: 2 }) });
    const styles = [
      (value) => dump(value),
      (value) => dump(value, { indent: 4 }),
      (value) => dump(value, { flowLevel: 1 }),
      (value) => dump(value, { flowLevel: 2 }),
      (value) => JSON.stringify(value),
      (value) => JSON.stringify(value, undefined, 2),
      (value) => JSON.stringify(value, undefined, "\t"),
    ];
    const lists = fc.array(route, { minLength: 2, maxLength: 4 });
    const property = fc.asyncProperty(
      lists,
      route,
      fc.nat(),
      fc.constantFrom(...styles),
      async (all, next, n, print) => {
        const [text, index] = [print({ a: "1", router: all, z: ["2"] }), n % all.length];
        const [list, read] = [await RouteList.of(text), text.startsWith("{") ? JSON.parse : load];
        const changes = [list.replace(index, fitted(list, next)), list.remove(index), list.append(fitted(list, next))];
        expect(changes.map(({ text }) => read(text))).toEqual(
          [all.with(index, next), all.toSpliced(index, 1), [...all, next]].map((router) => ({
            a: "1",
            router,
            z: ["2"],
          })),
        );
      },
    );
    await fc.assert(property, RUNS);
  });
});

test.each([
  ["- a: [", "not valid YAML"],
  ["- a: 1\n- a: 2", "2 routes"],
  ["- a: 1\nmodules: [x]", "not valid YAML"],
  ["- a: 1\n---\nb: 2", "---"],
  ["just words", "keys of one route"],
  ["", "keys of one route"],
])("the route %j is refused", (text, cause) => expect(() => readSnippet(text)).toThrow(cause));

describe("the form", () => {
  const ROUTE = `- method: "/a"   # why
  host: [a.example, \${HOST}]
  target_service: # who
    - {service: one, weight: 9, rewrite: /x}
    # soon gone
    - {service: two, weight: 1}
  plugins: *shared
`;
  const { form, otherKeys } = draftOf(ROUTE);

  test("shows the usual keys, and names the others", () => {
    expect(form).toMatchObject({
      method: "/a",
      host: `a.example, \${HOST}`,
      targets: [{ weight: "9" }, { weight: "1" }],
    });
    expect(otherKeys).toEqual(["plugins"]);
    expect(filledIn(ROUTE, form)).toBe(ROUTE);
  });

  test("touches only the lines that it changes", () => {
    const targets = form.targets.with(0, { ...form.targets[0], weight: "5" });
    expect(filledIn(ROUTE, { ...form, targets, id: "a" })).toBe(`${ROUTE.replace("9", "5")}  id: a\n`);
  });

  test("writes any text as that text", () =>
    fc.assert(
      fc.property(awkward, (id) => {
        const yaml = filledIn("- method: /a", { ...draftOf("- method: /a").form, id });
        expect(draftOf(yaml).form).toMatchObject({ method: "/a", id: id.trim() });
      }),
      RUNS,
    ));

  test("says what it cannot show", () => expect(() => draftOf("- target_service: *to")).toThrow("alias"));
});

const utf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");
const gbk = (text) => Buffer.from(text.replaceAll("路由", "\xc2\xb7\xd3\xc9"), "latin1");

test.each([
  ["CRLF", (text) => Buffer.from(text.replaceAll("\n", "\r\n"))],
  ["a byte-order mark", (text) => Buffer.from(`\uFEFF${text}`)],
  ["UTF-16LE", utf16],
  ["UTF-16BE", (text) => utf16(text).swap16()],
  ["GBK", gbk],
])("a file with %s stays so", (_, saved) => {
  const next = "# 路由\nc: 3 # 路由\nd: 4\nb: 2\n";
  expect(withText(saved("# 路由\na: 1\nb: 2\n"), next, "f")).toEqual(saved(next));
});

test("what GBK cannot hold is refused", () =>
  expect(() => withText(gbk("# 路由\n"), "# 路由\n# 😀\n", "f")).toThrow("UTF-8"));
