import { join } from "node:path";
import { folderWith, NOTE } from "../support/files.ts";
import { client, configText, exposed, PROBE, route } from "../support/gateway.ts";
import { BIN } from "../support/process.ts";
import { LARGE, MEDIUM, SMALL } from "./bodies.ts";
import { SATURATED_ROWS } from "./browser-rows.ts";
import { saturating } from "./h2load.ts";
import { STREAM } from "./json-to-grpc.ts";
import { grpcCaller, httpCaller, trpcCaller } from "./load.ts";
import { copiesOf, measureServers } from "./measure.ts";
import { dynamicTrpcGo, goPeer, lacks } from "./peers.ts";
import { KEY, PLUGINS } from "./plugins.ts";
import { CORE, gatewayOf, isChosen, server, stopAll } from "./rig.ts";
import { megabytes, printHead, printRow, ratio, time } from "./table.ts";

const ECHO = `${PROBE}/Echo`;
const RULE = { selector: ECHO, post: "/v1/notes/{count}", body: "*" };
const WITH_KEY = { origin: "https://shop.example", "x-api-key": KEY };
const TRPC_LISTENER = { listener: { protocol: "trpc" } };

const toTrpc = async (more = {}) => {
  const { port } = await server("trpc-echo", CORE.other);
  return { client: [client("rpc", "trpc", port, { ...exposed, http_rules: [RULE] })], ...more };
};
const toDynamic = async () => ({ client: [client("rpc", "trpc", (await dynamicTrpcGo()).port, exposed)] });
const toGrpc = async () => ({
  client: [client("rpc", "grpc", (await goPeer("grpc-server", CORE.other)).port, exposed)],
});
const toHttp = async () => ({
  client: [client("web", "fasthttp", (await server("http-mirror", CORE.other)).port)],
  router: [route("/", "web")],
});

/** Each row has a configuration, a load, and perhaps more flags. */
const ROWS = {
  "JSON to tRPC, note.json": [toTrpc, SMALL],
  "JSON to tRPC, order.json": [toTrpc, MEDIUM],
  "JSON to tRPC, order.json with its fields in any order": [toDynamic, MEDIUM],
  "JSON to tRPC, 1 MB": [toTrpc, LARGE],
  "JSON to gRPC, note.json": [toGrpc, SMALL],
  [`JSON to gRPC, ${STREAM.name}`]: [toGrpc, STREAM],
  "HTTP passthrough": [toHttp, SMALL],
  "gRPC to tRPC": [toTrpc, { caller: grpcCaller(ECHO) }],
  "tRPC to tRPC": [() => toTrpc(TRPC_LISTENER), { caller: trpcCaller(ECHO) }],
  "tRPC to tRPC, with metrics": [() => toTrpc(TRPC_LISTENER), { caller: trpcCaller(ECHO) }, "--admin", "127.0.0.1:0"],
  "a REST rule": [toTrpc, { caller: httpCaller(`/v1/notes/${JSON.parse(NOTE).count}`, NOTE) }],
  "three plugins": [() => toTrpc({ plugins: PLUGINS }), { caller: httpCaller(ECHO, NOTE, WITH_KEY) }],
};

async function compareBuilds(name, checkout, args, caller, options) {
  const start = (executable) => copiesOf(() => gatewayOf(executable, ...args));
  const [before, after] = await measureServers(
    [
      { name: "baseline", server: await start(join(checkout, "dist/src/cli/main.js")), caller },
      { name: "this build", server: await start(BIN), caller },
    ],
    options,
  );
  const figures = [after, before].flatMap(({ cpu, memory }) => [time(cpu), megabytes(memory)]);
  printRow(name, ...figures, ratio(after.cpuOver(0)));
  await stopAll();
}

/** This build beside that of the checkout in BENCH_BASELINE. */
export async function baseline() {
  const checkout = process.env.BENCH_BASELINE;
  if (checkout === undefined) return console.log("skipped: set BENCH_BASELINE to a built checkout of another commit");
  printHead("Path", "CPU", "Memory", "The baseline's CPU", "Its memory", "Ratio");
  for (const { name, streams, start } of lacks("h2load", "go") ? [] : SATURATED_ROWS) {
    if (!isChosen(`HTTP/2: ${name}`)) continue;
    const { file, request } = await start();
    await compareBuilds(`HTTP/2: ${name}`, checkout, ["--conf", file], request, saturating(streams));
  }
  for (const [name, [configure, { caller, callers }, ...flags]] of Object.entries(ROWS)) {
    if (!isChosen(name) || ([toGrpc, toDynamic].includes(configure) && lacks("go"))) continue;
    const file = join(folderWith({ "gateway.yaml": configText(await configure()) }), "gateway.yaml");
    await compareBuilds(name, checkout, ["--conf", file, ...flags], caller, { callers });
  }
}
