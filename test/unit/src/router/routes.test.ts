import { describe, expect, test } from "vitest";
import { cleanPath } from "../../../../codecs/protocols/http/path.ts";
import { Parameters } from "../../../../src/router/parameters.ts";
import { chooseTarget, rewrittenPath } from "../../../../src/router/target.ts";
import { requestOf, routerOf, winner } from "../../../support/routes.ts";

const idFor = (entries, url, options, body) => winner(routerOf(entries), requestOf(url, options), body)?.id;
const methods = (...paths) => paths.map((method) => ({ method }));

test.each([
  ["/a/./b/../c//d/", "/a/c/d/"],
  ["/open/%2e%2E/admin", "/admin"],
  ["/../../a/..", "/"],
  ["/a%2fb/%41%7e%3a", "/a%2Fb/A~%3A"],
  ["/a b\\c/100%", "/a%20b%5Cc/100%25"],
  ["/%%32%65%%32%65/x", "/%252e%252e/x"],
])("%s is cleaned to %s", (path, cleaned) => expect(cleanPath(path)).toBe(cleaned));

describe("paths", () => {
  test.each([
    [["/a/b", "/a/"], "/a/bc", "1"],
    [["/", "/@admin/"], "/%40admin/x", "1"],
    [["/", "/a/b"], "/a%2Fb", "0"],
    [["/网关/"], "/%e7%bd%91%e5%85%b3/x", "0"],
    [["/v1/tags/{name}"], "/v1/tags/a%2Fb", "0"],
    [["/v1/keys/{id}"], "/v1/keys/team:7", "0"],
    [["/v1/{name=keys/*}", "/v1/keys/{id}:undo"], "/v1/keys/7:undo", "1"],
    [["/v1/{name=keys/*}", "/v1/keys/{id}:undo"], "/v1/keys/7%3Aundo", "0"],
    [["/v1/{id}"], "/v1/", undefined],
  ])("among %j, %s takes %s", (paths, url, id) => expect(idFor(methods(...paths), url)).toBe(id));

  test("a preflight is matched by the verb that it asks about", () => {
    const entries = ["GET", "PUT"].map((verb) => ({ method: "/a", http_method: [verb] }));
    expect(idFor(entries, "/a", { verb: "OPTIONS", headers: { "access-control-request-method": "PUT" } })).toBe("1");
  });

  test("snis and ports", () => {
    const entries = [{ match: { snis: ["*.a.com"] } }, { match: { ports: [81] } }];
    expect([{ serverName: "x.a.com" }, { port: 81 }, {}].map((options) => idFor(entries, "/", options))).toEqual([
      "0",
      "1",
      undefined,
    ]);
  });
});

test.each([
  [{ method: "/网关/", strip_path: true }, "/%E7%BD%91%E5%85%B3/a%3Ab", false, "/a%3Ab"],
  [{ method: "/v1/", strip_path: true }, "/v1/", false, "/"],
  [{ method: "/a", strip_path: true }, "/a", false, "/a"],
  [{ method: "/v1/users/{id}", strip_path: true, rewrite: "/u/" }, "/v1/users/7", false, "/u/7"],
  [{ match: { paths: ["/api"] } }, "/api/x", false, "/x"],
  [{ match: { paths: ["/api"] } }, "/api.v1.S/M", true, "/api.v1.S/M"],
  [{ match: { paths: ["/api"] }, strip_path: false }, "/api/x", false, "/api/x"],
  [{ match: { regex_paths: ["/v\\d+"] } }, "/v12/x", false, "/x"],
  [{ match: { paths: ["/api"] }, rewrite: "/public/" }, "/api../secret", false, "/public/secret"],
])("%j rewrites %s", (entry, url, isRpc, expected) => {
  const request = requestOf(url);
  const chosen = winner(routerOf([entry]), request);
  expect(rewrittenPath(chosen, chosen.targets[0], request, isRpc)).toBe(expected);
});

describe("rules", () => {
  const ruled = (expression, ...conditions) => [{ method: "/a", rule: { conditions, expression } }];
  const is = (key) => ({ key, val: "1", oper: "==" });

  test("parentheses and spaces", () => {
    expect(idFor(ruled("0 || (1 && 2)", is("x"), is("y"), is("z")), "/a?x=1")).toBe("0");
  });

  test.each([
    ["<", "10", "9", "0"],
    ["<", "10", "9a", undefined],
    [">", "9223372036854775807", "9223372036854775808", "0"],
    [">=", "-1", "%2B0", "0"],
    ["=~", "1", "1", undefined],
  ])("%s %s with %s", (oper, val, given, id) =>
    expect(idFor(ruled("0", { key: "k", val, oper }), `/a?k=${given}`)).toBe(id),
  );

  test("a JSON path reads exact integers and array items, and nothing from a broken body", () => {
    const entries = ruled(
      "0&&1",
      { key: "user.id", val: "9007199254740993", oper: "==", in: "json" },
      { key: "tags.1", val: "b", oper: "==", in: "json" },
    );
    const bodies = [
      '{"tags":["a","b"],"user":{"id":9007199254740993}}',
      '{"tags":["a","b"],"user":{"id":9007199254740992}}',
      "{",
    ];
    expect(bodies.map((body) => idFor(entries, "/a", {}, Buffer.from(body)))).toEqual(["0", undefined, undefined]);
  });

  test("a name on Object's prototype is no parameter", () => {
    expect(idFor(ruled("0", { key: "constructor", val: "", oper: "==" }), "/a")).toBe("0");
  });
});

test("weights share the calls out", () => {
  const [weighted] = routerOf([
    {
      method: "/a",
      target_service: [
        { service: "a", weight: 1 },
        { service: "b", weight: 3 },
      ],
    },
  ]).routes;
  const parameters = new Parameters(requestOf("/a"));
  const share =
    Array.from({ length: 20_000 }, () => chooseTarget(weighted, parameters)).filter(({ service }) => service === "b")
      .length / 20_000;
  expect(Math.abs(share - 0.75)).toBeLessThan(0.03);
});
