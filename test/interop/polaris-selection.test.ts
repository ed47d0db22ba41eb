// The same server, seeded random instances and rules, and the same choices as tRPC-Go's plugin on Polaris's Go client.
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { Gateway } from "../../src/server/gateway.ts";
import { folderWith } from "../support/files.ts";
import { configText } from "../support/gateway.ts";
import { lanes, namedBackends, untilAllDone } from "../support/upstream.ts";
import { goClient, polarisServer, routingRule, socketsOf } from "./polaris-server.ts";

const SEED = Number(process.env.PROPERTY_SEED ?? 17);
const SERVICES = 120;
/** No instance that is chosen at all gets under one call in a hundred, so this many find them all. */
const DRAWS = 2000;
const GATEWAYS = [
  { caller: "gw.zone", level: "zone", callerEnv: "test" },
  { caller: "gw.campus", level: "campus", callerEnv: "prod" },
  { caller: "gw.region", level: "region", callerEnv: "" },
];

const whenDone = untilAllDone();
const [polaris, backends] = await Promise.all([polarisServer(whenDone), namedBackends("abcdefgh", whenDone)]);
const ports = Object.values(backends).map(({ port }) => port);

const one = fc.constantFrom;
const sometimes = (arbitrary, oneIn) =>
  fc.oneof({ arbitrary, weight: 1 }, { arbitrary: one(undefined), weight: oneIn - 1 });
const some = (shape) => fc.record(shape).map((all) => JSON.parse(JSON.stringify(all)));
const listOf = (item, minLength, maxLength) => fc.array(item, { minLength, maxLength, size: "max" });
const match = (type, ...values) => one(...values).map((value) => ({ type, value }));
const [env, version] = [one("test", "prod", "dev"), one("v1", "v2")];
const [tenant, set] = [one("acme", "initech"), one("app.sz.1", "app.sz.2")];

const instance = some({
  weight: one(100, 100, 100, 50, 50, 0),
  healthy: one(true, true, true, false),
  isolate: sometimes(one(true), 10),
  location: fc.option(
    fc.record({ region: one("r1", "r1", "r2"), zone: one("z1", "z2", ""), campus: one("c1", "c2") }),
    {
      nil: undefined,
    },
  ),
  metadata: some({ env, version: fc.option(version, { nil: undefined }), tenant, set: sometimes(set, 2) }).map(
    ({ set: name, ...rest }) => ({ ...rest, ...(name && { "internal-enable-set": "Y", "internal-set-name": name }) }),
  ),
});
const rule = some({
  caller: one("*", "*", ...GATEWAYS.map(({ caller }) => caller)),
  namespace: one("Test", "Test", "*"),
  asks: some({
    env: sometimes(
      fc.oneof(env, one("*"), match("REGEX", "^t", "o", "x*"), match("NOT_EQUALS", "test"), match("IN", "dev,prod")),
      2,
    ),
    version: sometimes(fc.oneof(version, match("NOT_IN", "v1,v3")), 4),
  }),
  groups: listOf(
    some({
      priority: one(0, 0, 1, 2),
      weight: one(100, 100, 50, 50, 0),
      labels: some({
        env: fc.oneof(
          env,
          env,
          match("REGEX", "^(test|dev)$"),
          one({ value: "x", value_type: "PARAMETER" }),
          one(undefined),
        ),
        version: sometimes(fc.oneof(version, one({ value: "x", value_type: "PARAMETER" })), 3),
      }),
    }),
    1,
    3,
  ),
});
const service = fc.record({
  instances: listOf(instance, 3, ports.length),
  isNearby: fc.boolean(),
  // Polaris counts a rule as inbound too, unless its groups are for any namespace.
  isOutbound: one(false, false, true),
  // Teams mostly end their rules with one for every caller.
  rules: fc
    .tuple(
      listOf(rule, 0, 3),
      listOf(
        rule.map((each) => ({ ...each, caller: "*", asks: {} })),
        0,
        2,
      ),
    )
    .map((lists) => lists.flat()),
  metadata: sometimes(fc.record({ tenant }), 4),
  disableRouter: one(false, false, false, false, true),
  envName: sometimes(env, 2),
  set: sometimes(set, 5),
  ownSet: sometimes(set, 3),
  transInfo: some({
    "selector-meta-version": sometimes(version, 2),
    "selector-meta-env": sometimes(env, 6),
    "trpc-env": sometimes(one("dev,test", "gone,prod"), 3),
  }),
});

const cases = fc.sample(service, { seed: SEED, numRuns: SERVICES, unbiased: true }).map((each, index) => ({
  ...each,
  name: `s${index}`,
  // These two are listed differences: a rule's label that the client asks for too, and callee_metadata under setrouter.
  envName: each.disableRouter && each.rules.length > 0 ? undefined : each.envName,
  metadata: each.set ? undefined : each.metadata,
}));
const listed = ({ instances, isNearby }) => ({
  metadata: { "internal-enable-nearby": String(isNearby) },
  instances: instances.map((each, index) => ({ ...each, port: ports[index] })),
});
// Each service has a twin with no rules.
await polaris.addServices(
  Object.fromEntries(cases.flatMap((each) => ["", "-twin"].map((end) => [each.name + end, listed(each)]))),
);
await polaris.addRoutingRules(
  cases.flatMap(({ name, rules, isOutbound }) =>
    rules.map(({ caller, namespace, asks, groups }, index) =>
      routingRule(
        `${name}-${index}`,
        { service: caller, namespace, labels: asks },
        groups.map((group) => ({ ...group, service: name, namespace: isOutbound ? "*" : "Test" })),
        index,
      ),
    ),
  ),
);
const go = await goClient(polaris, whenDone);
const kinds = new Map();
afterAll(() => console.log(`seed ${SEED}:`, Object.fromEntries(kinds)));

/** Draws as calls do, from the real clusters of a gateway that is loaded and does not listen. */
async function ourChoices({ caller, level, callerEnv }, failover) {
  const selector = {
    address_list: polaris.address,
    message_timeout: "20s",
    enable_trans_meta: true,
    instance_location: { region: "r1", zone: "z1", campus: "c1" },
    service_router: { nearby_matchlevel: level, sets: "setrouter", failover },
  };
  const clientOf = ({ name, metadata, disableRouter, envName, ownSet }) => ({
    target: `polarismesh://${name}`,
    loadbalance: undefined,
    callee_metadata: metadata,
    disable_servicerouter: disableRouter,
    env_name: envName,
    set_name: ownSet,
  });
  const text = configText({
    global: { namespace: "Test", env_name: callerEnv },
    listener: { name: caller },
    plugins: { selector: { polarismesh: selector } },
    ...lanes(Object.fromEntries(cases.map((each) => [each.name, clientOf(each)]))),
  });
  const gateway = await Gateway.load({ conf: join(folderWith({ "a.yaml": text }), "a.yaml") }, { logLevel: "error" });
  onTestFinished(() => gateway.close());
  await gateway.generations.warmUp();
  return cases.map(({ name, set: setName, transInfo }) => {
    const metadata = new Map(Object.entries(transInfo).map(([key, value]) => [key, Buffer.from(value)]));
    const call = { listener: gateway.plan.listeners[0], envelope: { metadata }, steering: setName && { setName } };
    const way = gateway.generations.current.dispatcher.upstreamOf(name).select(call);
    const { cluster, filter, filterKey } = way.choice;
    const counts = {};
    for (let draw = 0; draw < DRAWS; draw++) {
      const address = cluster.subsetFor(filter, filterKey, call).pick("")?.address ?? "none";
      counts[address] = (counts[address] ?? 0) + 1;
    }
    return counts;
  });
}

/** One call for each question. The Go client loses a first lookup when it changes its connection, so that is repeated. */
async function probed(questions, triesLeft = 10) {
  const answers = await go.ask(questions.map((each) => ({ ...each, calls: 1 })));
  const lost = answers.filter(({ error }) => /timeout|network|connect/i.test(error));
  if (triesLeft === 0) expect(lost).toEqual([]);
  return lost.length === 0 ? answers : probed(questions, triesLeft - 1);
}

test.each(GATEWAYS)("$caller chooses the same instances, as often", { timeout: 300_000 }, async (gateway) => {
  const questions = cases.map(({ name, metadata, disableRouter, envName, set: setName, transInfo }) => ({
    ...gateway,
    ...{ service: name, metadata, disableRouter, envName, set: setName, transInfo, calls: DRAWS },
  }));
  const withoutRules = questions.map((each) => ({
    ...each,
    service: `${each.service}-twin`,
    disableRouter: true,
    envName: each.disableRouter ? each.envName : "",
  }));
  // A mismatch of the rules costs the Go client much, and is the same each time.
  const probes = await probed(questions);
  await probed(withoutRules);
  const unmatched = probes.map(({ error }) => error.includes("route rule not match"));
  const theirs = await go.ask(questions.map((each, index) => (unmatched[index] ? withoutRules[index] : each)));
  const [strict, lenient] = [await ourChoices(gateway, "none"), await ourChoices(gateway, "all")];

  for (const [index, each] of cases.entries()) {
    const hasInbound = each.rules.length > 0 && !each.isOutbound && !each.set;
    const hasOutbound = each.rules.some(
      ({ caller, namespace }) => caller === "*" || (caller === gateway.caller && namespace === "Test"),
    );
    // Where Go fails and we serve: the router is disabled, or the gateway's rules are all about other services.
    const isServed = each.disableRouter || !(hasInbound || hasOutbound || (each.set && each.transInfo["trpc-env"]));
    const { counts } = theirs[index];
    const same = (ours, expected) => {
      const about = `seed ${SEED}: ${JSON.stringify({ ...each, ports })}\n${probes[index].error}\n${theirs[index].error}`;
      expect(Object.keys(ours).sort(), about).toEqual(Object.keys(expected).sort());
      for (const [address, count] of Object.entries(expected))
        expect(Math.abs(ours[address] - count) / DRAWS, about).toBeLessThan(0.09);
    };
    same(strict[index], unmatched[index] && !isServed ? { none: DRAWS } : counts);
    same(lenient[index], counts);
    const outcome = counts.none === DRAWS ? "no instance" : "chosen";
    const ruled = hasInbound ? "inbound" : hasOutbound ? "outbound" : "no rules";
    const kind = unmatched[index] ? `unmatched, ${isServed ? "served" : "refused"}` : `${ruled}, ${outcome}`;
    kinds.set(kind, (kinds.get(kind) ?? 0) + 1);
  }
});

test("the cases are of every kind", () => {
  for (const kind of ["inbound, chosen", "outbound, chosen", "unmatched, refused", "unmatched, served"])
    expect(kinds.get(kind), kind).toBeGreaterThan(10);
});

test.runIf(process.platform === "linux")("neither the server nor the Go client has a socket off loopback", () => {
  const addresses = [polaris.pid(), go.pid].flatMap(socketsOf);
  expect(addresses.length).toBeGreaterThan(2);
  for (const { local, remote } of addresses) expect(`${local} ${remote}`).toMatch(/^0100007F:\w+ (0100007F|00000000):/);
});
