import { addToChart } from "./chart.ts";
import { measureServers } from "./measure.ts";
import { count, megabytes, milliseconds, printHead, printRow, ratio, time } from "./table.ts";

/** A line for each peer. Only the first has the gateway's cells. */
function printBeside(ours, peers) {
  if (peers.length === 0) printRow(...ours);
  for (const [index, cells] of peers.entries()) printRow(...ours.map((cell) => (index === 0 ? cell : "")), ...cells);
}

export const printCostHead = (loadTitle = "Body") =>
  printHead("Path", loadTitle, "CPU", "Calls/s", "Memory", "Peer", "Its CPU", "Its memory", "Ratio");

/** `results` are those of one `measureServers`, and `ours` is the gateway's among them. */
export function printCosts(path, load, results, ours = results[0], peers = results.slice(1)) {
  printBeside(
    [path, load, time(ours.cpu), count(ours.rate), megabytes(ours.memory)],
    peers.map((peer) => [
      peer.name,
      time(peer.cpu),
      megabytes(peer.memory),
      ratio(ours.cpuOver(results.indexOf(peer))),
    ]),
  );
}

export const printLatencyHead = () => printHead("Path", "p99", "CPU", "Peer", "Its p99", "Its CPU");

export function printLatencies(path, [ours, ...peers]) {
  printBeside(
    [path, milliseconds(ours.p99), time(ours.cpu)],
    peers.map(({ name, p99, cpu }) => [name, milliseconds(p99), time(cpu)]),
  );
}

/** Gives the same load to each of `servers`, by name, and prints the first beside the others. */
export async function compare(path, { name: load, caller, ...options }, servers) {
  const cases = Object.entries(servers).map(([name, server]) => ({ name, server, caller }));
  const results = await measureServers(cases, options);
  if (options.rate !== undefined) return printLatencies(path, results);
  printCosts(path, load, results);
  if (load === "note.json") addToChart(`HTTP/1.1: ${path}`, results);
}
