import { BROWSER_ROWS, SATURATED_ROWS } from "./browser-rows.ts";
import { addToChart } from "./chart.ts";
import { printCostHead, printCosts, printLatencies, printLatencyHead } from "./compare.ts";
import { atRate, saturating } from "./h2load.ts";
import { measureServers } from "./measure.ts";
import { lacks } from "./peers.ts";
import { gateway, isChosen, stopAll } from "./rig.ts";

const RATE = 2000;
const PROGRAMS = { Envoy: "envoy", nginx: "nginx" };

/** Gives the gateway's result and its peers'. Each row has new processes, so that the peak of memory is its own. */
async function measureRow({ start }, options, absent) {
  const { request, file, peers } = await start();
  const cases = [{ name: "trpc-bridge", server: await gateway("--conf", file), caller: request }];
  for (const [name, startPeer] of Object.entries(process.env.BENCH_PEERS === "0" ? {} : peers))
    if (!absent.includes(name)) cases.push({ name, server: await startPeer(), caller: request });
  const results = await measureServers(cases, options);
  await stopAll();
  return results;
}

const absentPeers = () => Object.keys(PROGRAMS).filter((name) => lacks(PROGRAMS[name]));

export async function browsers() {
  if (lacks("h2load", "go")) return;
  const absent = absentPeers();
  printCostHead("Streams");
  for (const row of SATURATED_ROWS.filter(({ name }) => isChosen(name))) {
    const results = await measureRow(row, saturating(row.streams), absent);
    printCosts(row.path, row.streams, results);
    if (row.streams === 4) addToChart(`HTTP/2: ${row.path}`, results);
  }
}

export async function browserLatency() {
  if (lacks("h2load", "go")) return;
  const absent = absentPeers();
  printLatencyHead();
  for (const row of BROWSER_ROWS.filter(({ path }) => isChosen(path)))
    printLatencies(row.path, await measureRow(row, atRate(RATE), absent));
}
