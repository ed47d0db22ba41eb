import fc from "fast-check";
import { expect, test } from "vitest";
import { explainRouting } from "../../../../src/router/explain.ts";
import { Parameters } from "../../../../src/router/parameters.ts";
import { requestOf, routerOf, winner } from "../../../support/routes.ts";

// The reference: docs/routing.md, read word by word, looking at every route for every request.
const segmentsOf = (path) => path.slice(1).split("/");
const bare = (host) => host.split(":")[0];
const coversHost = (entry, host) =>
  new RegExp(`^${entry.replaceAll(".", "\\.").replace("*", ".+")}$`).test(entry.includes(":") ? host : bare(host));

/** Lower is better; undefined if the route does not match the path. */
function pathRank(entry, all, request) {
  const { method, match } = entry;
  const { path } = request;
  if (match) {
    const host = (match.hosts ?? []).filter((each) => coversHost(each, request.host));
    const prefixes = (match.paths ?? []).filter((each) => path.startsWith(each));
    const pattern = (match.regex_paths ?? []).some((each) => new RegExp(`^(?:${each})`).test(path));
    const hasPaths = match.paths || match.regex_paths;
    if ((match.hosts && host.length === 0) || (hasPaths && !pattern && prefixes.length === 0)) return undefined;
    if (
      (match.methods && !match.methods.includes(request.verb)) ||
      (match.headers && request.headers.x?.toLowerCase() !== "on")
    )
      return undefined;
    const count = [match.hosts, hasPaths, match.methods, match.headers].filter(Boolean).length;
    const exactness = !match.hosts ? 0 : host.some((each) => !each.includes("*")) ? 2 : 1;
    const detail = pattern ? (match.regex_priority ?? 0) : Math.max(0, ...prefixes.map(({ length }) => length));
    return [
      4,
      -count,
      -exactness,
      match.headers ? -1 : 0,
      pattern ? -1 : 0,
      -detail,
      all.findIndex((each) => JSON.stringify(each.match) === JSON.stringify(match)),
    ];
  }
  if (entry.is_regexp)
    return new RegExp(method).test(path)
      ? [3, all.findIndex((each) => each.is_regexp && each.method === method)]
      : undefined;
  if (method === "/") return [5];
  if (method.includes("{")) {
    const source = method.replace("/{rest=**}", "(/.*)?").replace(/\{\w+\}/g, "[^/]+");
    const shape = segmentsOf(method).map((segment) => (segment.includes("**") ? 3 : segment.includes("{") ? 2 : 1));
    return new RegExp(`^${source}$`).test(path) ? [1, ...shape, 0] : undefined;
  }
  if (method.endsWith("/")) return path.startsWith(method) ? [2, -method.length] : undefined;
  return path === method ? [0] : undefined;
}

function holds({ conditions, expression }, query) {
  const value = (index) => {
    const { key, val, oper } = conditions[index];
    const got = new URLSearchParams(query).get(key) ?? "";
    const [left, right] = [got, val].every((each) => /^\d+$/.test(each)) ? [Number(got), Number(val)] : [got, val];
    return {
      "==": got === val,
      "!=": got !== val,
      ">": left > right,
      "<=": left <= right,
      in: val.split(",").includes(got),
      "!in": !val.split(",").includes(got),
    }[oper];
  };
  const [first, ...rest] = expression.match(/(&&|\|\|)?\d/g);
  return rest.reduce(
    (result, step) => (step.startsWith("&&") ? result && value(step[2]) : result || value(step[2])),
    value(first),
  );
}

function reference(entries, request) {
  const compare = (left, right) => left.map((value, index) => value - (right[index] ?? 0)).find(Boolean) ?? 0;
  const matching = entries
    .map((entry, index) => ({ ...entry, index, rank: pathRank(entry, entries, request) }))
    .filter(({ rank, http_method }) => rank && (!http_method || http_method.includes(request.verb)));
  const best = matching.map(({ rank }) => rank).sort(compare)[0];
  const onPath = matching.filter(({ rank }) => compare(rank, best) === 0);
  const tiers = [
    ({ host }) => host?.includes(request.host),
    ({ host }) => host?.includes(bare(request.host)),
    ({ host }) => host?.some((each) => coversHost(each, request.host)),
    ({ host }) => !host,
  ];
  const onHost = tiers.map((tier) => onPath.filter(tier)).find(({ length }) => length > 0) ?? [];
  return (onHost.find(({ rule }) => rule && holds(rule, request.query)) ?? onHost.find(({ rule }) => !rule))?.index;
}

const some = (...values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 2 });
const rarely = (arbitrary) => fc.oneof(fc.constant(undefined), fc.constant(undefined), arbitrary);
const path = fc
  .tuple(fc.array(fc.constantFrom("a", "b", "ab"), { maxLength: 3 }), fc.boolean())
  .map(([parts, slash]) => `/${parts.join("/")}${slash && parts.length ? "/" : ""}`);
const hosts = some("a.com", "a.com:81", "x.a.com", "*.a.com", "a.*");
const patterns = ["^/a", "b$", "/a+b", "^/b/[ab]$"];
const condition = fc.record({
  key: fc.constantFrom("k", "j"),
  val: fc.constantFrom("9", "10", "x", "9,x"),
  oper: fc.constantFrom("==", "!=", ">", "<=", "in", "!in"),
});
const matcher = fc.oneof(
  fc.record({ method: path }),
  fc.record({ method: path }),
  fc.record({ method: fc.constantFrom("/{x}", "/a/{x}", "/{x}/b", "/{x}/{y}", "/a/{rest=**}", "/{x}/b/{rest=**}") }),
  fc.record({ method: fc.constantFrom(...patterns), is_regexp: fc.constant(true) }),
  fc.record({
    match: fc
      .record({
        hosts: rarely(hosts),
        paths: rarely(some("/a", "/a/b", "/")),
        regex_paths: rarely(some(...patterns)),
        regex_priority: rarely(fc.nat(2)),
        methods: rarely(some("GET", "PUT")),
        headers: rarely(fc.constant({ X: ["ON"] })),
      })
      .filter(({ regex_priority, ...attributes }) => Object.values(attributes).some(Boolean)),
  }),
);
const refinements = fc.record({
  host: rarely(hosts),
  http_method: rarely(some("GET", "PUT")),
  rule: rarely(
    fc.record({
      conditions: fc.tuple(condition, condition, condition),
      expression: fc.constantFrom("0", "0&&1", "0||1&&2", "0&&1||2"),
    }),
  ),
});
const entries = fc.array(
  fc.tuple(matcher, refinements).map(([first, second]) => ({ ...first, ...second })),
  { maxLength: 25, size: "max" },
);
const requests = fc
  .tuple(
    path,
    fc.constantFrom("", "?k=9", "?k=10&j=x", "?j=100"),
    fc.constantFrom("GET", "PUT"),
    fc.constantFrom("a.com", "a.com:81", "x.a.com", "y.x.a.com:81", "a.org", "b.com"),
    rarely(fc.constant("On")),
  )
  .map(([url, query, verb, host, x]) => requestOf(url + query, { verb, host, headers: x ? { x } : {} }));

test("the router, and explain, choose as a plain reading of the rules does", () => {
  const kindsSeen = new Set();
  fc.assert(
    fc.property(entries, fc.array(requests, { minLength: 10, maxLength: 10 }), (written, samples) => {
      const router = routerOf(written);
      for (const request of samples) {
        const route = winner(router, request);
        kindsSeen.add(route?.matcher.kind);
        expect(route && Number(route.id)).toBe(reference(written, request));
        expect(explainRouting(router, request, new Parameters(request)).winner).toBe(route);
      }
    }),
    { seed: 20261221, numRuns: Number(process.env.PROPERTY_RUNS ?? 500) },
  );
  expect(kindsSeen.size).toBe(7);
});
