// `check` names whatever will not be done. A key that is accepted and never read must have a verdict, which is tested.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { dump } from "js-yaml";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import * as keys from "../../../../src/config/keys.ts";
import { polarisSelectorKeys } from "../../../../src/config/polaris.ts";
import { etcdRegistryKeys, polarisRegistryKeys } from "../../../../src/config/registrations.ts";
import { etcdRoutesKeys, etcdSelectorKeys } from "../../../../src/config/registries.ts";
import { Problems } from "../../../../src/files/problems.ts";
import { loadPlan } from "../../../../src/server/plan.ts";
import { standardRegistry } from "../../../../src/server/registry.ts";
import { folderWith, ROOT } from "../../../support/files.ts";
import { VERDICTS } from "../../../support/trpc-gateway-keys.ts";

const registry = standardRegistry();
const ROUTES = {
  client: [{ name: "a", target: "ip://127.0.0.1:1" }],
  router: [{ method: "/", target_service: [{ service: "a" }] }],
};
const base = () => ({
  global: {},
  server: { service: [{ name: "trpc.a.b.C", protocol: "fasthttp", ip: "127.0.0.1", port: 80 }] },
  client: { service: [{ callee: "a" }] },
  plugins: {},
});
const within = (map, path, made = {}) =>
  path.reduce((parent, key, index) => (parent[key] ??= index === path.length - 1 ? made : {}), map);
const plugins = registry.extensions.flatMap((extension) => extension.plugins ?? []).filter(({ props }) => props);

/** Each section's schema, and how to find that section in the two files. */
const SECTIONS = {
  global: [keys.globalKeys, (file) => file.global],
  server: [keys.serverKeys, (file) => file.server],
  listener: [keys.listenerKeys, (file) => file.server.service[0]],
  clientSection: [keys.clientSectionKeys, (file) => file.client],
  client: [keys.clientKeys, (file) => file.client.service[0]],
  route: [keys.routeKeys, (_, routes) => routes.router[0]],
  logWriter: [keys.logWriterKeys, (file) => within(file.plugins, ["log", "default"], [{ writer: "console" }])[0]],
  etcdRoutes: [
    etcdRoutesKeys,
    (file) => {
      file.global.conf_provider = "etcd";
      return within(file.plugins, ["config", "etcd"], { endpoints: "127.0.0.1:1" });
    },
  ],
  etcdSelector: [etcdSelectorKeys, (file) => within(file.plugins, ["selector", "etcd"], { address: "127.0.0.1:1" })],
  etcdRegistry: [etcdRegistryKeys, (file) => within(file.plugins, ["registry", "etcd"], { address: "127.0.0.1:1" })],
  polarisSelector: [
    polarisSelectorKeys,
    (file, routes) => {
      routes.client[0].target = "polarismesh://a";
      return within(file.plugins, ["selector", "polarismesh"], { address_list: "127.0.0.1:1" });
    },
  ],
  polarisRegistry: [
    polarisRegistryKeys,
    (file) =>
      within(file.plugins, ["registry", "polarismesh"], {
        address_list: "127.0.0.1:1",
        service: [{ name: "trpc.a.b.C" }],
      }),
  ],
  ...Object.fromEntries(
    plugins.map(({ name, props }) => [
      name,
      [
        props,
        (_, routes) =>
          within(
            routes,
            ["plugins"],
            [{ name, props: name === "devenv" ? { env_list: [{ request_domain: "a" }] } : {} }],
          )[0].props,
      ],
    ]),
  ),
};

/** Loads the two files as `edit` leaves them. `planned` is all that the plan has made of them. */
async function check(edit) {
  const [file, routes] = [base(), structuredClone(ROUTES)];
  edit(file, routes);
  const texts = { "trpc_go.yaml": dump(file), "router.yaml": dump(routes) };
  const folder = folderWith(texts);
  const problems = new Problems();
  const isStored = file.global.conf_provider === "etcd";
  if (isStored) vi.spyOn(problems.inputs, "fetched").mockResolvedValue(Buffer.from(texts["router.yaml"]));
  const flags = { conf: join(folder, "trpc_go.yaml"), router: isStored ? undefined : join(folder, "router.yaml") };
  const { listeners, clients, registrations } = await loadPlan(flags, registry, problems);
  const made = [...listeners, ...clients.values()].map(({ entry, formats, ...rest }) => rest);
  const lineOf = ({ file: name, line }) => texts[name.slice(folder.length + 1)].split("\n")[line - 1].trim();
  return {
    planned: inspect([made, registrations], { depth: 8 }).replaceAll(folder, ""),
    warnings: problems.warnings.map((warning) => `${lineOf(warning).replace(/^- |:.*/g, "")} -> ${warning.message}`),
  };
}

/** Each key by its path, with whether it takes any value at all. */
function keysOf({ properties = {}, items, additionalProperties: values, anyOf = [] }, prefix = "") {
  return [
    ...Object.entries(properties).flatMap(([key, node]) => [
      [prefix + key, Object.keys(node).length === 0],
      ...keysOf(node, `${prefix}${key}.`),
    ]),
    ...[items, values, ...anyOf].flatMap((node) => (node instanceof Object ? keysOf(node, prefix) : [])),
  ];
}

const accepted = Object.entries(SECTIONS).flatMap(([section, [schema]]) =>
  keysOf(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" })).map(([key, isUntyped]) => ({
    section,
    key,
    isUntyped,
  })),
);
const judged = Object.entries(VERDICTS).flatMap(([section, verdicts]) =>
  Object.entries(verdicts).map(([key, verdict]) => ({ section, key, ...verdict })),
);

test("every accepted key is checked and read, or has a verdict", () => {
  const uses = new Map();
  for (const name of readdirSync(join(ROOT, "src"), { recursive: true })) {
    if (!name.endsWith(".ts") || /^(console|generate)|descriptions\.ts$/.test(name)) continue;
    const code = readFileSync(join(ROOT, "src", name), "utf8").replace(/\/\*.*?\*\/|^\s*\/\/[^\n]*/gms, "");
    for (const word of code.match(/\w+/g) ?? []) uses.set(word, (uses.get(word) ?? 0) + 1);
  }
  const isUnread = ({ key, isUntyped }) =>
    (isUntyped && !key.endsWith("plugins.props")) || uses.get(key.split(".").at(-1)) < 2;
  const nameOf = ({ section, key }) => `${section}: ${key}`;
  expect(accepted.length).toBeGreaterThan(350);
  expect(
    accepted
      .filter(isUnread)
      .map(nameOf)
      .filter((name) => !judged.map(nameOf).includes(name)),
  ).toEqual([]);
  expect(judged.map(nameOf).filter((name) => !accepted.map(nameOf).includes(name))).toEqual([]);
});

test.each(judged.filter(({ value }) => value !== undefined))(
  "$section: $key is $kind",
  async ({ section, key, kind, value, beside, needs }) => {
    const path = key.split(".");
    const loaded = (written) =>
      check((file, routes) => {
        SECTIONS[needs]?.[1](file, routes);
        const map = Object.assign(SECTIONS[section][1](file, routes), beside);
        Object.assign([within(map, path.slice(0, -1))].flat()[0], written);
      });
    const [without, withKey] = [await loaded({}), await loaded({ [path.at(-1)]: value })];
    const added = withKey.warnings.filter((text) => !without.warnings.includes(text));
    expect(added).toEqual(
      kind === "warned" ? [expect.stringMatching(`^${path.at(-1)} -> .*${path.at(-1)} is ignored: `)] : [],
    );
    if (kind !== "warned") expect(withKey.planned !== without.planned).toBe(kind === "applied");
  },
);

test.each(judged.filter(({ kind }) => kind === "read"))("$section: $key is read", ({ key, file }) => {
  expect(readFileSync(join(ROOT, file), "utf8")).toMatch(new RegExp(`safeParse\\((\\w+\\.)?${key}\\)`));
});

describe("no warning is drawn", () => {
  test("by values that ask for nothing", async () => {
    const { warnings } = await check(({ server, client }) => {
      Object.assign(server, { transport: "tnet", overload_ctrls: [], admin: { rpcz: { fraction: 0 } } });
      Object.assign(client, { filter: ["selector"], discovery: "polaris", circuitbreaker: "polarismesh" });
      Object.assign(client.service[0], { filter: null, serialization: -1 });
      client.service.push({ callee: "unused", filter: ["debuglog"] });
    });
    expect(warnings).toEqual([]);
  });

  test("by keys of the router file's clients, which tRPC-Gateway passes over too", async () => {
    const { warnings } = await check((_, { client }) =>
      Object.assign(client[0], { filter: ["debuglog"], serialization: 2 }),
    );
    expect(warnings).toEqual([]);
  });

  test("by the plugins that the gateway has", async () => {
    const sections = {
      gateway: { cors: null, devenv: { env_key: "a" } },
      selector: { dns: null },
      log: { default: null },
      "x-anchors": { a: 1 },
    };
    expect((await check((file) => Object.assign(file.plugins, sections))).warnings).toEqual([]);
  });
});

test("serialization 0 is a choice too", async () => {
  const { warnings } = await check(({ client }) => Object.assign(client.service[0], { serialization: 0 }));
  expect(warnings).toEqual([expect.stringContaining("serialization is ignored")]);
});

test("a listener that stands for a tRPC-Go service is warned of that service's filters", async () => {
  const { warnings } = await check(({ server }) =>
    Object.assign(server.service[0], {
      protocol: "http",
      profile: "trpc-go",
      filter: ["auth"],
      disable_keep_alives: true,
    }),
  );
  expect(warnings).toEqual([
    expect.stringMatching(/^filter -> .*"auth"/),
    expect.stringMatching(/^disable_keep_alives -> /),
  ]);
});

test.each([
  ["gateway", "my_auth", null, "module"],
  ["selector", "consul", { address: "a" }, "module"],
  ["registry", "consul", { address: "a" }, "etcd and Polaris"],
  ["config", "rainbow", { providers: [] }, "files and etcd"],
  ["metrics", "prometheus", null, "/metrics"],
  ["tracing", "jaeger", { serviceName: "a" }, "server.tracing"],
  ["database", "gorm", {}, "Go code"],
])("the Go plugin %s.%s draws a warning", async (type, name, value, hint) => {
  const { warnings } = await check((file) => Object.assign(file.plugins, { [type]: { [name]: value } }));
  expect(warnings).toEqual([expect.stringMatching(`^${name} -> the ${type} plugin "${name}" is not run: .*${hint}`)]);
});
