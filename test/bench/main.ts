// `npm run bench` runs every part; `npm run bench -- NAME…` some of them.
// docs/performance.md lists the BENCH_ variables.
import { execFileSync } from "node:child_process";
import { cpus } from "node:os";
import { baseline } from "./baseline.ts";
import { browserLatency, browsers } from "./browsers.ts";
import { writeChart } from "./chart.ts";
import { compression } from "./compression.ts";
import { fleet, idleStreams } from "./fleet.ts";
import { hiding } from "./hiding.ts";
import { jsonToGrpc } from "./json-to-grpc.ts";
import { jsonToTrpc } from "./json-to-trpc.ts";
import { largeSchema } from "./large-schema.ts";
import { latency, stalls } from "./latency.ts";
import { memory } from "./memory.ts";
import { metrics } from "./metrics.ts";
import { overload } from "./overload.ts";
import { passthrough } from "./passthrough.ts";
import { plugins } from "./plugins.ts";
import { polaris } from "./polaris.ts";
import { publicProfile } from "./public.ts";
import { reload } from "./reload.ts";
import { rest } from "./rest.ts";
import { CORE, stopAll } from "./rig.ts";
import { routing } from "./routing.ts";
import { scaling } from "./scaling.ts";
import { transcoder } from "./transcoder.ts";

const PARTS = {
  browsers,
  "browser-latency": browserLatency,
  transcoder,
  compression,
  "json-to-trpc": jsonToTrpc,
  "json-to-grpc": jsonToGrpc,
  routing,
  reload,
  "large-schema": largeSchema,
  scaling,
  rest,
  plugins,
  polaris,
  hiding,
  public: publicProfile,
  metrics,
  overload,
  memory,
  passthrough,
  latency,
  stalls,
  fleet,
  "idle-streams": idleStreams,
  baseline,
};

if (process.platform !== "linux" || cpus().length < 2) throw new Error("the benchmark needs Linux and two cores");
execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", CORE.other, String(process.pid)]);
console.log(`Node ${process.version} on ${cpus()[0].model}`);

for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS)) {
  if (!PARTS[name]) throw new Error(`there is no part "${name}"; choose from ${Object.keys(PARTS).join(", ")}`);
  console.log(`\n## ${name}`);
  await PARTS[name]();
  await stopAll();
}
if (process.env.BENCH_CHART) writeChart(process.env.BENCH_CHART);
