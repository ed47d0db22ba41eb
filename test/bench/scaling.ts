// What the gateway spends on an input, and on one ten times as large. Each is measured in a new process.
import { join } from "node:path";
import { folderWith } from "../support/files.ts";
import { client, configText, route, send } from "../support/gateway.ts";
import { kitchen } from "../support/kitchen.ts";
import { cpuMicroseconds, median, peakMegabytes } from "./measure.ts";
import { CORE, gateway, printTarget, server } from "./rig.ts";

/** Ten, and room for caches that the larger input does not fit in. */
const MOST_GROWTH = 12;
const ROUNDS = 3;

const list = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const costOf = ({ child }) => ({ ms: cpuMicroseconds(child.pid) / 1000, mb: peakMegabytes(child.pid) });
const less = (after, before) => ({ ms: after.ms - before.ms, mb: after.mb - before.mb });

/** Of about 800 kB at a scale of 1. */
const MESSAGES = {
  "a list of messages": (scale) => ({ boxes: list(20_000 * scale, () => ({ w: 12, h: 34, tags: ["one", "two"] })) }),
  "a map": (scale) => ({ labels: Object.fromEntries(list(40_000 * scale, (index) => [`key${1e6 + index}`, "text"])) }),
  "a string with escapes": (scale) => ({ a_string: 'a "line" of 文字\n'.repeat(35_000 * scale) }),
  "a Struct": (scale) => ({
    extra: { rows: list(20_000 * scale, () => ({ name: "a row", cells: [true, null, "a"] })) },
  }),
};

/** Each gives the files of a gateway. A scale of 0 is what every gateway costs. */
const CONFIGURATIONS = {
  "2,000 routes": (scale) => {
    const patterns = [(name) => `/${name}/get`, (name) => `/${name}/`, (name) => `/${name}/{id}/items/{item}`];
    const router = list(1 + 2000 * scale, (index) => route(patterns[index % 3](`service${index}`), "a"));
    return { "gateway.yaml": configText({ router, client: [client("a", "fasthttp", 1)] }) };
  },
  "200 .proto files": (scale) => ({
    "gateway.yaml": configText({ client: [client("a", "trpc", 1, { proto: { paths: ["protos"] }, expose: true })] }),
    ...Object.fromEntries(list(1 + 200 * scale, (index) => [`protos/f${index}.proto`, protoFile(index)])),
  }),
};

/** Five messages and five methods, in a tree of imports. */
function protoFile(index) {
  const parent = index >> 1;
  const fields = list(8, (field) => `string field_${field} = ${field + 2};`).join(" ");
  return [
    `syntax = "proto3"; package p${index};`,
    index > 0 ? `import "f${parent}.proto";` : "",
    ...list(5, (each) => `message M${each} { p${parent}.M0 parent = 1; ${fields} }`),
    `service S { ${list(5, (each) => `rpc Call${each}(M${each}) returns (M${each});`).join(" ")} }`,
  ].join("\n");
}

async function costOfStart(files) {
  const running = await gateway("--conf", join(folderWith(files), "gateway.yaml"));
  const cost = costOf(running);
  await running.stop();
  return cost;
}

/** The peak of the first call, and the time of a call once the code is compiled. */
async function costOfCall(flags, body) {
  const running = await gateway(...flags);
  const call = async (json) => {
    const before = costOf(running);
    const { status, text } = await send(running.port, "/K/Put", { body: Buffer.from(json) });
    if (status !== 200 || text.length < json.length) throw new Error(`a wrong reply: ${text.slice(0, 200)}`);
    return less(costOf(running), before);
  };
  await call("{}");
  const costs = [];
  while (costs.length < 6) costs.push(await call(body));
  await running.stop();
  return { mb: costs[0].mb, ms: median(costs.slice(3).map(({ ms }) => ms)) };
}

async function medianCost(measure) {
  const costs = [];
  while (costs.length < ROUNDS) costs.push(await measure());
  return { ms: median(costs.map(({ ms }) => ms)), mb: median(costs.map(({ mb }) => mb)) };
}

function report(name, usual, large) {
  const show = ({ ms, mb }) => `${ms.toFixed(1)} ms of CPU and ${mb.toFixed(1)} MB`;
  console.log(`${name}: ${show(usual)}; ten times as much: ${show(large)}`);
  printTarget(`${name}, growth of time`, large.ms / usual.ms, "at most", MOST_GROWTH);
  printTarget(`${name}, growth of memory`, large.mb / usual.mb, "at most", MOST_GROWTH);
}

export async function scaling() {
  const backend = await server("trpc-echo", CORE.other);
  const folder = folderWith({ "gateway.yaml": configText({ client: [client("a", "trpc", backend.port, kitchen)] }) });
  const flags = ["--conf", join(folder, "gateway.yaml")];
  for (const [name, messageAt] of Object.entries(MESSAGES)) {
    const costAt = (scale) => medianCost(() => costOfCall(flags, JSON.stringify(messageAt(scale))));
    report(`800 kB of JSON, ${name}`, await costAt(1), await costAt(10));
  }
  for (const [name, filesAt] of Object.entries(CONFIGURATIONS)) {
    const costAt = (scale) => medianCost(() => costOfStart(filesAt(scale)));
    const bare = await costAt(0);
    report(`a start with ${name}`, less(await costAt(1), bare), less(await costAt(10), bare));
  }
}
