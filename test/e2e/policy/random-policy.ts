// Random schemas, policies and written routes, and a model of who may call what that shares no code with the gateway.
import fc from "fast-check";

export const GUARDS = ["red", "green", "blue"];
const HOST = "inner.example";
export const SECRET = "TOPSECRET";

const TYPES = 3;
const rarely = fc.integer({ min: 0, max: 3 }).map((number) => number === 0);
const someGuards = fc.oneof(fc.constant([]), fc.subarray(GUARDS, { minLength: 1, maxLength: 2 }));

const field = fc.record({
  shape: fc.constantFrom("single", "repeated", "map", "oneof"),
  type: fc.oneof(fc.constantFrom("string", "bytes", "any"), fc.nat(TYPES - 1)),
  hiding: fc.constantFrom("none", "none", "hidden", "restricted"),
});

const method = fc.record({
  streams: rarely,
  hasAlias: fc.boolean(),
  rule: fc.option(
    fc.record({ verb: fc.constantFrom("get", "post", "delete"), prefix: fc.constantFrom("/v1/", "/v2/") }),
    { nil: undefined },
  ),
  guards: someGuards,
  skips: fc.oneof(fc.constant([]), someGuards),
  hidden: fc.integer({ min: 0, max: 7 }).map((number) => number === 0),
  restricted: rarely,
  fails: rarely,
});

const route = fc.record({
  kind: fc.constantFrom("/", "/p.S/", "/v1/", "/api/", "path", "alias", "rewrite"),
  of: fc.nat(2),
  guards: someGuards,
  hasHost: rarely,
});

export const scenarios = fc
  .record({
    backend: fc.constantFrom("trpc", "grpc"),
    isPublic: fc.boolean(),
    types: fc.array(fc.array(field, { minLength: 2, maxLength: 4 }), { minLength: TYPES, maxLength: TYPES }),
    // The first method is never hidden, so that there is always a route.
    methods: fc.tuple(
      method.map((each) => ({ ...each, hidden: false })),
      method,
      method,
    ),
    clientGuards: fc.oneof(fc.constant([]), someGuards),
    routes: fc.array(route, { maxLength: 4 }),
    presented: fc.subarray(GUARDS),
    host: fc.constantFrom(HOST, "outer.example"),
  })
  .map((scenario) => {
    const methods = scenario.methods.map((each, index) => ({
      ...each,
      index,
      path: `/p.S/M${index}`,
      alias: `/api/m${index}`,
    }));
    const pathOf = ({ kind, of }) =>
      ({ path: methods[of].path, alias: methods[of].alias, rewrite: `/old/${of}` })[kind] ?? kind;
    const routes = scenario.routes
      .map((each) => ({ ...each, path: pathOf(each), standsAlone: !each.kind.endsWith("/") }))
      // A public listener refuses a configuration in which a door of its own is more open than the others.
      .filter(
        ({ standsAlone, kind, of }) =>
          !(standsAlone && scenario.isPublic) && (kind !== "alias" || methods[of].hasAlias),
      )
      .filter(({ path }, index, all) => all.findIndex((other) => other.path === path) === index);
    return { ...scenario, methods, routes };
  });

export function protoOf({ types, methods }) {
  const fieldLine = ({ shape, type, hiding }, index) => {
    const name = type === "any" ? "google.protobuf.Any" : typeof type === "number" ? `T${type}` : type;
    const option = hiding === "restricted" ? ' [(google.api.field_visibility).restriction = "INTERNAL"]' : "";
    const line = `${{ repeated: `repeated ${name}`, map: `map<string, ${name}>` }[shape] ?? name} f${index} = ${index + 2}${option};`;
    return shape === "oneof" ? `oneof o${index} { ${line} }` : line;
  };
  const rpc = ({
    index,
    streams,
    hasAlias,
    alias,
    rule,
    restricted,
  }) => `rpc M${index}(T0) returns (${streams ? "stream " : ""}T0) {
    ${hasAlias ? `option (trpc.alias) = "${alias}";` : ""}
    ${rule ? `option (google.api.http) = {${rule.verb}: "${rule.prefix}m${index}/{id}" ${rule.verb === "post" ? 'body: "*"' : ""}};` : ""}
    ${restricted ? 'option (google.api.method_visibility).restriction = "INTERNAL";' : ""}
  }`;
  const imports = ["google/api/annotations", "google/api/visibility", "google/protobuf/any", "trpc/proto/trpc_options"];
  return `syntax = "proto3"; package p; ${imports.map((name) => `import "${name}.proto";`).join("\n")}
    service S { ${methods.map(rpc).join("\n")} }
    ${types.map((fields, index) => `message T${index} { string id = 1; ${fields.map(fieldLine).join("\n")} }`).join("\n")}`;
}

export function configOf({ types, methods, routes, clientGuards, isPublic, backend }, port) {
  const plugins = (names) => names.map((name) => ({ name }));
  const profile = isPublic ? "public" : "internal";
  const hidden_fields = types.flatMap((fields, type) =>
    fields.flatMap(({ hiding }, index) => (hiding === "hidden" ? `p.T${type}.f${index}` : [])),
  );
  const entryOf = ({ guards, skips, hidden }) => ({ plugins: plugins(guards), skip_plugins: skips, hidden });
  return {
    listeners: [{ profile }, { profile, protocol: "trpc" }],
    client: [
      {
        ...{
          name: "api",
          protocol: backend,
          target: `ip://127.0.0.1:${port}`,
          proto: { paths: ["p.proto"] },
          expose: true,
        },
        ...{ hidden_fields, plugins: plugins(clientGuards) },
        methods: Object.fromEntries(methods.map((each) => [each.path, entryOf(each)])),
      },
    ],
    router: routes.map(({ path, kind, of, guards, hasHost }) => ({
      method: path,
      host: hasHost ? [HOST] : undefined,
      rewrite: kind === "rewrite" ? methods[of].path : undefined,
      plugins: plugins(guards),
      target_service: [{ service: "api" }],
    })),
  };
}

/** A message with every field set, as JSON. All that lies in or under a hidden field holds the secret. */
export function filled(scenario, type = 0, depth = 0, isSecret = false) {
  const members = scenario.types[type].flatMap(({ shape, type: kind, hiding }, index) => {
    const hides = isSecret || hiding === "hidden" || (hiding === "restricted" && scenario.isPublic);
    const text = hides ? SECRET : "plain";
    if (depth === 2 && kind !== "string" && kind !== "bytes") return [];
    const values = {
      string: () => text,
      bytes: () => Buffer.from(text).toString("base64"),
      any: () => ({
        "@type": `type.googleapis.com/p.T${index % TYPES}`,
        ...filled(scenario, index % TYPES, depth + 1, hides),
      }),
    };
    const value = values[kind]?.() ?? filled(scenario, kind, depth + 1, hides);
    return [[`f${index}`, { repeated: [value, value], map: { key: value } }[shape] ?? value]];
  });
  return { id: isSecret ? SECRET : "visible", ...Object.fromEntries(members) };
}

/** Each door of each method, with the guards that a call must pass there. `guards` is undefined if it leads nowhere. */
export function doorsOf({ methods, routes, clientGuards, isPublic, host }) {
  const taking = routes.filter(({ hasHost }) => !hasHost || host === HOST);
  return methods.flatMap((method) => {
    const { index, path, alias, hasAlias, rule } = method;
    const names = [
      { path },
      ...(hasAlias ? [{ path: alias }] : []),
      ...(rule ? [{ path: `${rule.prefix}m${index}/7`, verb: rule.verb }] : []),
    ];
    const matches = (route, name) => (route.standsAlone ? route.path === name.path : name.path.startsWith(route.path));
    const covering = taking.filter((route) => names.some((name) => matches(route, name)));
    const rewrites = taking.filter(({ kind, of }) => kind === "rewrite" && of === index);
    return [...names, ...rewrites.map((route) => ({ path: route.path }))].map((door) => {
      const own = taking.find((route) => route.standsAlone && route.path === door.path);
      const all = [...clientGuards, ...method.guards, ...(own ? [own] : covering).flatMap(({ guards }) => guards)];
      // A written route that names a host comes before the exposed rule, and the router does not fall back from it.
      const isShadowed =
        door.verb !== undefined &&
        routes.some((route) => route.kind === "/v1/" && matches(route, door) && !taking.includes(route));
      const isClosed = method.hidden || (method.restricted && isPublic) || isShadowed;
      return { ...door, method, guards: isClosed ? undefined : all.filter((name) => !method.skips.includes(name)) };
    });
  });
}
