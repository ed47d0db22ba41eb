import { existsSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { folderWith, NOTE } from "../../support/files.ts";
import { client, configText, demoBackend, exposed, PROBE, route, serve } from "../../support/gateway.ts";
import { eventually, logged } from "../../support/upstream.ts";
import { operate } from "../operations/rig.ts";

const reload = async (gateway) => (await gateway.admin("/cmds/reload", { method: "POST" })).json;

test("a refused module leaves no trace, an accepted one reaches the listeners, and a removed one is gone", async () => {
  const broken = `const fail = () => { throw new Error("broken"); };
    export default { serializers: [{ name: "json", trpcId: 2, contentTypes: ["application/json"], toProtobuf: fail, fromProtobuf: fail }] };`;
  const config = { client: [client("demo", "trpc", (await demoBackend("trpc")).port, exposed)] };
  const gateway = await operate(config, {
    files: { "broken.mjs": broken, "needy.mjs": 'export { default } from "./late.mjs";' },
  });
  const after = async (next) => {
    gateway.save(next);
    const isAccepted = (await reload(gateway)).errorcode === 0;
    const headers = { "content-type": "application/json" };
    return [isAccepted, (await gateway.send(`${PROBE}/Echo`, { body: NOTE, headers })).status === 200];
  };
  const modules = ["broken.mjs"];
  expect(await after({ ...config, modules, router: [route("/", "nobody")] })).toEqual([false, true]);
  expect(await after({ ...config, modules })).toEqual([true, false]);
  expect(await after(config)).toEqual([true, true]);
  // Node remembers a failed import, and the gateway must not.
  expect(await after({ ...config, modules: ["needy.mjs"] })).toEqual([false, true]);
  writeFileSync(join(gateway.folder, "late.mjs"), "export default {};");
  expect(await after({ ...config, modules: ["needy.mjs"] })).toEqual([true, true]);
});

test("a module in a ConfigMap reloads after the swap, with what it imports", async () => {
  const config = configText({
    modules: ["m.mjs"],
    client: [client("web", "fasthttp", 1)],
    router: [route("/", "web", { plugins: [{ name: "say" }] })],
  });
  const module = `import word from "./word.mjs";
    export default { plugins: [{ name: "say", create: () => ({ before: () => ({ status: 200, body: word }) }) }] };`;
  const names = ["gateway.yaml", "m.mjs", "word.mjs"];
  const version = (word) =>
    [config, module, `export default "${word}";`].map((text, index) => [`..${word}/${names[index]}`, text]);
  const folder = folderWith(Object.fromEntries(["one", "two", "three"].flatMap(version)));
  symlinkSync("..one", join(folder, "..data"));
  for (const name of names) symlinkSync(`..data/${name}`, join(folder, name));
  const { send } = await serve(["--conf", join(folder, "gateway.yaml")]);
  for (const [old, next] of [
    ["one", "two"],
    ["two", "three"],
  ]) {
    expect((await send("/")).text).toBe(old);
    symlinkSync(`..${next}`, join(folder, "..next"));
    renameSync(join(folder, "..next"), join(folder, "..data"));
    rmSync(join(folder, `..${old}`), { recursive: true });
    await eventually(async () => expect((await send("/")).text).toBe(next));
  }
});

test("a large router file, which is parsed on another thread, reloads and has its problems placed", async () => {
  const router = Array.from({ length: 1000 }, (_, index) => route(`/${index}`, "web"));
  const config = (last) => ({ client: [client("web", "fasthttp", 1)], router: [...router, last] });
  const gateway = await operate(config(route("/a", "web")));
  gateway.save(config(route("/b", "nobody")));
  await gateway.told('gateway.yaml:3015:9: there is no client named "nobody"');
  gateway.save(`${configText(config(route("/b", "web")))}router: []\n`);
  await gateway.told("gateway.yaml:3014:1: this is not valid YAML");
  gateway.save(config(route("/b", "web")));
  expect((await reload(gateway)).errorcode).toBe(0);
  const statuses = await Promise.all(["/a", "/b", "/999"].map(async (path) => (await gateway.send(path)).status));
  expect(statuses.map((status) => status === 404)).toEqual([true, false, false]);
});

/** Answers with its process's id and what it has loaded. Its props make one worker misbehave as it loads. */
const whoModule = (edition) => `import { existsSync, writeFileSync } from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  export default { plugins: [{ name: "who", async create({ word, fails, exits, waits, gate }, setup) {
    const worker = process.env.TRPC_BRIDGE_WORKER ?? "main";
    const file = setup.readFile("word.txt");
    if (worker === fails) throw new Error("not here");
    if (worker === exits) process.exit(3);
    if (worker === waits) for (writeFileSync(gate + ".reached", ""); !existsSync(gate); ) await sleep(10);
    return { before: () => ({ status: 200, body: [process.pid, "${edition}", word, file].join(" ") }) };
  } }] };`;

test("with workers, every process takes a reload from the same bytes, or none does", async () => {
  const proto = (name) => `syntax = "proto3"; message M {} service S { rpc ${name}(M) returns (M); }`;
  const config = (props, timeout = 1000) => ({
    server: { workers: 2 },
    modules: ["who.mjs"],
    client: [client("web", "trpc", 1, { timeout, proto: { paths: ["api"] } })],
    router: [route("/who", "web", { rpc: "/S/Get", id: props.word, plugins: [{ name: "who", props }] })],
  });
  const files = { "who.mjs": whoModule("old"), "word.txt": "old", "api/s.proto": proto("Get") };
  const gateway = await operate(config({ word: "first" }), { files });
  const write = (name, text) => writeFileSync(join(gateway.folder, name), text);
  const pidsIn = (answers) => answers.map((answer) => Number.parseInt(answer, 10));
  /** Waits for two workers to answer, each time with `words` and nothing else. Gives their ids. */
  async function expectBoth(words) {
    const answers = new Set();
    await eventually(async () => {
      answers.add((await gateway.send("/who")).text);
      expect(answers.size).toBeGreaterThanOrEqual(2);
    });
    expect([...answers].map((answer) => answer.replace(/^\d+ /, ""))).toEqual([words, words]);
    return pidsIn([...answers]);
  }
  const mainHas = async () => (await gateway.admin("/console/api/routes")).json.rows.map(({ id }) => id);

  gateway.save(config({ word: "first" }, 2000));
  await gateway.told("reloaded");
  expect(logged(gateway, "reloaded")[0].compiled).toBe(0);

  gateway.save(config({ word: "refused", fails: "2" }));
  expect((await reload(gateway)).message).toMatch(/for errors at \S*gateway.yaml:\d+/);
  await gateway.told("the worker 2 cannot load the new configuration");
  await expectBoth("old first old");
  expect(await mainHas()).toEqual(["first"]);

  // The files change while the main process holds the reload up. A worker that read them would fail, or differ.
  const gate = join(folderWith(), "gate");
  gateway.save(config({ word: "second", waits: "main", gate }));
  await eventually(() => expect(existsSync(`${gate}.reached`)).toBe(true));
  write("word.txt", "new");
  write("who.mjs", "this is no module");
  write("api/s.proto", proto("Renamed"));
  writeFileSync(gate, "");
  await gateway.told("cannot load the module");
  const [victim] = await expectBoth("old second old");

  rmSync(join(gateway.folder, "api"), { recursive: true });
  process.kill(victim, "SIGKILL");
  await gateway.told("worker started", 3);
  expect(await expectBoth("old second old")).not.toContain(victim);
  expect(await mainHas()).toEqual(["second"]);
}, 90_000);

test("a worker that dies as it loads refuses the reload, and one that starts meanwhile takes part", async () => {
  const config = (props) => ({
    server: { workers: 2 },
    modules: ["who.mjs"],
    client: [client("web", "fasthttp", 1)],
    router: [route("/who", "web", { plugins: [{ name: "who", props }] })],
  });
  const gateway = await operate(config({ word: "first" }), { files: { "who.mjs": whoModule("m"), "word.txt": "f" } });
  const words = async () => {
    const answers = new Set();
    for (let call = 0; call < 6; call++) answers.add((await gateway.send("/who")).text);
    return [...answers].map((answer) => answer.split(" ")[2]);
  };
  gateway.save(config({ word: "fatal", exits: "2" }));
  await gateway.told("the worker 2 ended while it was loading");
  expect(new Set(await words())).toEqual(new Set(["first"]));

  // Its successor is still starting, from the old configuration.
  gateway.save(config({ word: "second" }));
  expect((await reload(gateway)).errorcode).toBe(0);
  await eventually(async () => expect(await words()).toHaveLength(2));
  expect(await words()).toEqual(["second", "second"]);
}, 90_000);
