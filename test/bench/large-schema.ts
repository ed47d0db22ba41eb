import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { folderWith } from "../support/files.ts";
import { GOOGLE_PROTOS } from "../support/reload.ts";
import { cpuMicroseconds, median, peakMegabytes } from "./measure.ts";
import { gateway, printTarget } from "./rig.ts";

const STARTS = Number(process.env.BENCH_ROUNDS ?? 3);

/** From the start of the process to its `ready`, with every method of google-proto-files exposed. */
export async function largeSchema() {
  const file = join(folderWith(), "gateway.yaml");
  const client = [{ name: "google", target: "ip://127.0.0.1:1", proto: { paths: [GOOGLE_PROTOS] }, expose: true }];
  writeFileSync(file, JSON.stringify({ server: { service: [{ protocol: "http", address: "127.0.0.1:0" }] }, client }));
  const runs = [];
  while (runs.length < STARTS) {
    const { child, stop } = await gateway("--conf", file);
    runs.push({ seconds: cpuMicroseconds(child.pid) / 1e6, megabytes: peakMegabytes(child.pid) });
    await stop();
  }
  printTarget("CPU to start with google-proto-files, in s", median(runs.map((run) => run.seconds)), "at most", 10);
  printTarget("its peak memory, in MB", median(runs.map((run) => run.megabytes)), "at most", 600);
}
