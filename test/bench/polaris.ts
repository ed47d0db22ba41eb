import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { buildPolaris, polarisServer, routingRule } from "../interop/polaris-server.ts";
import { folderWith, NOTE } from "../support/files.ts";
import { configText, exposed, PROBE, route } from "../support/gateway.ts";
import { httpCaller } from "./load.ts";
import { copiesOf, cpuMicroseconds, measureServers } from "./measure.ts";
import { CORE, gateway, isChosen, printServers, printTarget, server, track } from "./rig.ts";

const SERVICES = 300;
const IDLE = { settleMs: 10_000, measureMs: 20_000 };

const start = (config) => gateway("--conf", join(folderWith({ "gateway.yaml": configText(config) }), "gateway.yaml"));
const framework = (selector) => ({
  global: { namespace: "Test", env_name: "test" },
  listener: { name: "gateway" },
  plugins: { selector: { polaris: selector } },
});

/** Against the real server, which shares the other core with the load and the backends. */
export async function polaris() {
  buildPolaris();
  const registry = await polarisServer((stop) => track({ stop }), ["taskset", "-c", CORE.other]);
  const backends = await Promise.all([1, 2, 3].map(() => server("trpc-echo", CORE.other)));
  if (isChosen("idle")) await idle(registry, backends);
  if (isChosen("rules")) await rules(registry, backends);
}

async function idle(registry, backends) {
  const names = Array.from({ length: SERVICES }, (_, index) => `trpc.shop.service${index}.Service`);
  const instances = backends.map(({ port }) => ({ port, metadata: { env: "test" } }));
  await registry.addServices(Object.fromEntries(names.map((name) => [name, { instances }])));
  const client = names.map((name) => ({ name, protocol: "trpc", target: `polaris://${name}` }));
  const router = names.map((name) => route(`/${name}/`, name));
  const gateways = [];
  for (const address_list of [registry.address, registry.httpAddress])
    gateways.push(await start({ ...framework({ address_list, message_timeout: "10s" }), client, router }));
  await sleep(IDLE.settleMs);
  const logged = gateways.map(({ lines }) => lines.length);
  const before = gateways.map(({ child }) => cpuMicroseconds(child.pid));
  await sleep(IDLE.measureMs);
  const [grpc, http] = gateways.map(
    ({ child }, index) => (cpuMicroseconds(child.pid) - before[index]) / IDLE.measureMs / 10,
  );
  for (const [index, { lines, stop }] of gateways.entries()) {
    const found = lines.filter((line) => line.includes("found instances")).length;
    if (found !== SERVICES || lines.length > logged[index] || lines.at(-1).includes("cannot look up"))
      throw new Error(`the gateway has not been idle with all its services:\n${lines.slice(-3).join("\n")}`);
    await stop();
  }
  printTarget(`percent of a core for ${SERVICES} idle services`, grpc, "at most", 3);
  console.log(`       the same over the HTTP API: ${http.toFixed(2)}`);
}

/** Both services end in the same two backends. For one, the last of ten rules choose them from three. */
async function rules(registry, backends) {
  const location = { region: "south", zone: "sz", campus: "one" };
  const labelled = backends.map(({ port }, index) => ({
    port,
    location,
    metadata: { env: "test", version: `v${index}` },
  }));
  await registry.addServices({
    plain: { instances: labelled.slice(0, 2) },
    ruled: { instances: labelled, metadata: { "internal-enable-nearby": "true" } },
  });
  const group = (version) => ({ service: "ruled", labels: { env: "test", version } });
  const others = Array.from({ length: 8 }, (_, index) =>
    routingRule(`other${index}`, { labels: { env: { type: "REGEX", value: `^dev${index}` } } }, [group("v2")], index),
  );
  const own = routingRule("own", { labels: { env: "test", tenant: "*" } }, [group("v0"), group("v1")], 9);
  const fallback = routingRule("rest", { labels: { env: "test" } }, [group("v0"), group("v1")], 10);
  await registry.addRoutingRules([...others, own, fallback]);
  const to = (service, more = {}) =>
    copiesOf(() =>
      start({
        ...framework({ address_list: registry.address, message_timeout: "10s", instance_location: location, ...more }),
        client: [{ name: "rpc", protocol: "trpc", target: `polaris://${service}`, ...exposed }],
      }),
    );
  const caller = httpCaller(`${PROBE}/Echo`, NOTE, {
    "trpc-trans-info": JSON.stringify({ "selector-meta-tenant": btoa("acme") }),
  });
  const results = await measureServers([
    { name: "a service with no rules", server: await to("plain"), caller },
    { name: "ten rules, weights and nearby", server: await to("ruled"), caller },
    { name: "and a label from each call", server: await to("ruled", { enable_trans_meta: true }), caller },
  ]);
  printServers(results);
  printTarget("CPU with routing rules over none", results[1].cpuOver(0), "at most", 1.05);
  printTarget("CPU with rules that read each call over none", results[2].cpuOver(0), "at most", 1.05);
}
