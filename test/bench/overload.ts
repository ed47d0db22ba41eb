import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { unaryReply } from "../../codecs/core/call.ts";
import { folderWith, NOTE, ORDER } from "../support/files.ts";
import { client, configText, exposed, PROBE, route } from "../support/gateway.ts";
import { context, LOOPBACK, registry } from "../support/peers.ts";
import { httpSender, offer, peakOf, trpcSender } from "./open-load.ts";
import { CORE, gateway, isChosen, printTarget, server, stopAll, track } from "./rig.ts";

const SLOTS = 50;
const SLOT_MS = 50;
/** The load lasts for two of these. Memory that is flat is the same after each. */
const HALF_SECONDS = 8;

const residentMegabytes = (pid) => Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

/** It works on so many calls at once, and the others queue, whether or not their callers still wait. */
async function limitedBackend() {
  const freeAt = Array(SLOTS).fill(0);
  let calls = 0;
  async function handle(call) {
    const [slot, now] = [calls++ % SLOTS, performance.now()];
    freeAt[slot] = Math.max(freeAt[slot], now) + SLOT_MS;
    await sleep(freeAt[slot] - now, undefined, { ref: false });
    return unaryReply(call.message());
  }
  const options = { address: LOOPBACK, maxRequestBytes: 1 << 20, idleMs: 600_000 };
  const listener = await registry.fronts.get("trpc").listen(options, handle, context);
  return track({ port: listener.address.port, stop: () => listener.close(0) });
}

const quickBackend = () => server("trpc-echo", CORE.other);
const notes = httpSender(`${PROBE}/Echo`, NOTE, 8192);

const BESIDE = { path: "/beside", rate: 50 };

const CASES = [
  { name: "a full backend", backend: limitedBackend, sender: notes },
  { name: "a full backend, adaptive: false", backend: limitedBackend, sender: notes, adaptive: false },
  {
    name: "a full core, 1,024 HTTP callers",
    backend: quickBackend,
    sender: httpSender(`${PROBE}/EchoOrder`, ORDER, 1024),
  },
  {
    name: "a full core, one tRPC connection",
    backend: quickBackend,
    sender: trpcSender(`${PROBE}/EchoOrder`, ORDER),
    protocol: "trpc",
  },
].filter(({ name }) => isChosen(name));

async function run({ backend, sender, protocol = "http", adaptive }) {
  const text = configText({
    listeners: [{ protocol }, {}],
    client: [
      client("rpc", "trpc", (await backend()).port, { ...exposed, adaptive, serialization: 0 }),
      client("beside", "trpc", (await quickBackend()).port),
    ],
    router: [route(BESIDE.path, "beside")],
  });
  const { ports, child } = await gateway("--conf", join(folderWith({ "gateway.yaml": text }), "gateway.yaml"));
  const [callers, others] = [sender(ports[0]), httpSender(BESIDE.path, NOTE, 1024)(ports[1])];
  const rates = [];
  // The other backend has its calls from the start, so that the peak is that of the same mix.
  const withOthers = (load, seconds) => Promise.all([load, offer(others, BESIDE.rate, seconds)]);
  for (let round = 0; round < 4; round++) rates.push((await withOthers(peakOf(callers, 2 * SLOTS, 2), 2))[0]);
  const peak = Math.max(...rates);
  const overloaded = () => withOthers(offer(callers, 3 * peak, HALF_SECONDS), HALF_SECONDS);
  await overloaded();
  const halfway = residentMegabytes(child.pid);
  const [{ ok, refused, failed, unsent }, beside] = await overloaded();
  const end = residentMegabytes(child.pid);
  for (const each of [callers, others]) each.close();
  await stopAll();
  const besideShare = (100 * beside.ok) / (beside.ok + beside.refused + beside.failed + beside.unsent);
  return { peak, useful: ok, refused, failed, unsent, "other, %": besideShare, "MB, half": halfway, "MB, end": end };
}

/** Offers three times the peak rate. The figures are calls a second, in the second half; `other` is how many of
 * another backend's calls are useful meanwhile. */
export async function overload() {
  const results = [];
  for (const each of CASES) results.push({ ...each, figures: await run(each) });
  const row = (name, cells) => console.log(name.padEnd(34) + cells.map((cell) => cell.padStart(9)).join(""));
  row("", Object.keys(results[0].figures));
  for (const { name, figures } of results)
    row(
      name,
      Object.values(figures).map((figure) => figure.toFixed(0)),
    );
  for (const { name, figures } of results.filter(({ adaptive }) => adaptive !== false)) {
    printTarget(`${name}: useful throughput over peak`, figures.useful / figures.peak, "at least", 0.8);
    printTarget(`${name}: memory at the end over halfway`, figures["MB, end"] / figures["MB, half"], "at most", 1.1);
  }
}
