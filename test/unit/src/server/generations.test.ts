import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Problems } from "../../../../src/files/problems.ts";
import { createLog } from "../../../../src/log/log.ts";
import { loadFrom } from "../../../../src/server/generation.ts";
import { Generations } from "../../../../src/server/generations.ts";
import { standardRegistry } from "../../../../src/server/registry.ts";
import { Readiness } from "../../../../src/services/readiness.ts";
import { ClusterManager } from "../../../../src/upstream/cluster/cluster-manager.ts";
import { folderWith } from "../../../support/files.ts";
import { survivors, weakPartsOf } from "../../../support/reload.ts";

const log = createLog([], "fatal");
const SERIALIZER = 'export default { serializers: [{ name: "extra", trpcId: 200, contentTypes: ["x/extra"] }] };';
const protoOf = (edition) =>
  `syntax = "proto3"; message M${edition} {} service S { rpc Get(M${edition}) returns (M${edition}); }`;

const configOf = ({ port = 1, protocol = "fake", ...more } = {}) =>
  JSON.stringify({
    server: { service: [{ protocol: "http", port: 0 }] },
    client: [
      { name: "used", protocol, target: `ip://127.0.0.1:${port}` },
      { name: "other", protocol: "fake", target: "ip://127.0.0.1:9", proto: { paths: ["other.proto"] } },
    ],
    router: ["used", "other"].map((id) => ({ id, method: `/${id}`, target_service: [{ service: id }] })),
    plugins: [{ name: "keeper" }],
    ...more,
  });

/** With a back that opens no socket, and a plugin whose hook holds its whole setup. */
async function start(config = {}) {
  const folder = folderWith({ "gateway.yaml": configOf(config), "other.proto": protoOf(0), "extra.mjs": SERIALIZER });
  const flags = { conf: join(folder, "gateway.yaml") };
  const open = new Set();
  function connect({ address: { port } }) {
    if (port === 666) throw new Error("no such luck");
    open.add(port);
    return { close: () => (port === 667 ? expect.unreachable("it will not close") : open.delete(port)) };
  }
  const base = standardRegistry();
  base.add({
    backs: [{ name: "fake", serialization: "json", carries: () => true, connect }],
    plugins: [{ name: "keeper", create: (_, setup) => ({ before: () => void setup.log.info({}, "called") }) }],
  });
  const setup = { flags, base, log, observer: undefined, readiness: new Readiness(), onCommit: async () => undefined };
  const generations = new Generations(await loadFrom(flags, base, new Problems()), setup);
  onTestFinished(() => generations.close());
  const write = (name, text) => writeFileSync(join(folder, name), text);
  async function reload(next, agree = async () => undefined) {
    write("gateway.yaml", configOf(next));
    return (await generations.reload(new Problems(), agree)).loaded.compiledFiles;
  }
  return { generations, base, flags, write, reload, ports: () => [...open].sort() };
}

test("a module's formats are live from the commit until the module is removed, and never if it is refused", async () => {
  const { generations, base, flags, reload } = await start();
  // A front may keep these from its start.
  const { formats } = generations.context;
  const { serializers } = formats;
  const isLive = () => [serializers.has("extra"), formats.serializerByContentType("x/extra") !== undefined];
  const modules = ["extra.mjs"];
  await expect(reload({ modules, router: [{ method: "/" }] })).rejects.toThrow("needs a backend");
  await generations.check(new Map([[flags.conf, configOf({ modules })]]), new Problems());
  expect(isLive()).toEqual([false, false]);
  await reload({ modules }, async () => expect(isLive()).toEqual([false, false]));
  expect(isLive()).toEqual([true, true]);
  expect(formats).toEqual(generations.current.plan.registry);
  await reload({});
  expect(isLive()).toEqual([false, false]);
  expect(formats).toEqual(base);
});

test("a refusal at the last step closes what was opened for it, and nothing else", async () => {
  const { generations, reload, ports } = await start();
  const { current } = generations;
  await expect(reload({ port: 2 }, () => Promise.reject(new Error("a worker says no")))).rejects.toThrow("says no");
  await expect(reload({ port: 666 })).rejects.toThrow("no such luck");
  expect([generations.current === current, ports()]).toEqual([true, [1, 9]]);
  await reload({ port: 2 });
  expect(ports()).toEqual([2, 9]);
});

test("a transport that fails to close does not stop a commit", async () => {
  const { generations, reload } = await start({ port: 667 });
  await reload({ port: 2 });
  expect(generations.current.plan.clients.get("used").entry.target).toBe("ip://127.0.0.1:2");
});

test("a module's back in place of another gets connections of its own, which go with the module", async () => {
  const { reload, write, ports } = await start();
  const back = '{ name: "fake", serialization: "json", carries: () => true, connect: () => ({ close() {} }) }';
  write("back.mjs", `export default { backs: [${back}] };`);
  await reload({ modules: ["back.mjs"] });
  expect(ports()).toEqual([]);
  await reload({});
  expect(ports()).toEqual([1, 9]);
});

test("a change outside the .proto files compiles none", async () => {
  const { generations, reload } = await start();
  const schema = () => generations.current.plan.clients.get("other").schema;
  const before = schema();
  expect([await reload({ port: 2 }), schema() === before]).toEqual([0, true]);
});

test("what a routed call holds leads to nothing else of its generation", async () => {
  const { generations, reload, write } = await start();
  const transports = new ClusterManager(generations.context);
  onTestFinished(() => transports.close());
  const heldOf = ({ router: { routes }, clients, listeners, chains, lookup }) => [
    routes[0],
    listeners[0],
    chains.of(routes[0], "used"),
    transports.upstream(clients.get("used"), lookup),
  ];
  for (const edition of [1, 2]) {
    const [held, parts] = [heldOf, weakPartsOf].map((of) => of(generations.current.plan));
    write("other.proto", protoOf(edition));
    await reload({});
    expect(await survivors(parts)).toEqual([]);
    const [{ place }, , [step]] = held;
    expect([place.file, step.hooks.before()]).toEqual([expect.stringContaining("gateway.yaml"), undefined]);
  }
});
