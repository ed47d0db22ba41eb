import { BROWSER_ROWS, SATURATED_ROWS } from "./browser-rows.ts";
import { addToChart } from "./chart.ts";
import { atRate, saturating } from "./h2load.ts";
import { measureServers } from "./measure.ts";
import { lacks } from "./peers.ts";
import { gateway, isChosen, stopAll } from "./rig.ts";
import { count, megabytes, milliseconds, printHead, printRow, ratio, time } from "./table.ts";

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

/** A line for each peer. Only the first has the gateway's cells. */
function printBeside(ours, peers) {
  if (peers.length === 0) printRow(...ours);
  for (const [index, cells] of peers.entries()) printRow(...ours.map((cell) => (index === 0 ? cell : "")), ...cells);
}

export async function browsers() {
  if (lacks("h2load", "go")) return;
  const absent = absentPeers();
  printHead("Path", "Streams", "CPU", "Calls/s", "Memory", "Peer", "Its CPU", "Its memory", "Ratio");
  for (const row of SATURATED_ROWS.filter(({ name }) => isChosen(name))) {
    const [ours, ...peers] = await measureRow(row, saturating(row.streams), absent);
    printBeside(
      [row.path, row.streams, time(ours.cpu), count(ours.rate), megabytes(ours.memory)],
      peers.map(({ name, cpu, memory }, index) => [name, time(cpu), megabytes(memory), ratio(ours.cpuOver(index + 1))]),
    );
    if (row.streams === 4) addToChart(`HTTP/2: ${row.path}`, [ours, ...peers]);
  }
}

export async function browserLatency() {
  if (lacks("h2load", "go")) return;
  const absent = absentPeers();
  printHead("Path", "p99", "CPU", "Peer", "Its p99", "Its CPU");
  for (const row of BROWSER_ROWS.filter(({ path }) => isChosen(path))) {
    const [ours, ...peers] = await measureRow(row, atRate(RATE), absent);
    printBeside(
      [row.path, milliseconds(ours.p99), time(ours.cpu)],
      peers.map(({ name, p99, cpu }) => [name, milliseconds(p99), time(cpu)]),
    );
  }
}
