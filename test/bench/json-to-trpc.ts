import { DEMO_PROTOS, NOTE, ORDER } from "../support/files.ts";
import { httpCaller } from "./load.ts";
import { measureServers, median } from "./measure.ts";
import { CORE, gateway, printServers, printTarget, server } from "./rig.ts";

export async function jsonToTrpc() {
  const backend = await server("trpc-echo", CORE.other);
  const bare = await server("http-echo", CORE.measured);
  const start = () =>
    gateway("--proto", DEMO_PROTOS, "--upstream", `trpc://127.0.0.1:${backend.port}`, "--listen", "127.0.0.1:0");
  const starts = [await start(), await start(), await start()];
  const note = httpCaller("/trpc.demo.probe.Probe/Echo", NOTE);
  const order = httpCaller("/trpc.demo.probe.Probe/EchoOrder", ORDER);
  const results = await measureServers([
    { name: "node:http echo, note.json", server: bare, caller: note },
    { name: "JSON to tRPC, note.json", server: starts[0], caller: note },
    { name: "node:http echo, order.json", server: bare, caller: order },
    { name: "JSON to tRPC, order.json", server: starts[0], caller: order },
  ]);
  printServers(results);
  printTarget("CPU over the bare echo, note.json", results[1].cpuOver(0), "at most", 1.5);
  printTarget("CPU over the bare echo, order.json", results[3].cpuOver(2), "at most", 2.5);
  printTarget("peak MB", results[3].memory, "at most", 150);
  printTarget("seconds until ready", median(starts.map(({ readyMs }) => readyMs)) / 1000, "at most", 1);
}
