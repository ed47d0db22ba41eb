import { join } from "node:path";
import { folderWith, NOTE } from "../support/files.ts";
import { client, configText, exposed, PROBE, route } from "../support/gateway.ts";
import { httpCaller } from "./load.ts";
import { copiesOf, measureServers } from "./measure.ts";
import { CORE, gateway, printServers, printTarget, server } from "./rig.ts";

export const KEY = "0123456789abcdef0123456789abcdef";
export const PLUGINS = [
  { name: "cors", props: { allow_origins: ["shop.example"] } },
  { name: "key_auth", props: { keys: { bench: KEY } } },
  { name: "rate_limit", props: { limit: 1e9, by: "address" } },
];

export async function plugins() {
  const backend = await server("trpc-echo", CORE.other);
  const start = (router, methods) => {
    const text = configText({ client: [client("rpc", "trpc", backend.port, { ...exposed, methods })], router });
    return copiesOf(() => gateway("--conf", join(folderWith({ "gateway.yaml": text }), "gateway.yaml")));
  };
  const plain = route(`${PROBE}/Echo`, "rpc");
  const guarded = route(`${PROBE}/Sleep`, "rpc", { plugins: PLUGINS });
  const byMethod = { [guarded.method]: { plugins: PLUGINS } };
  const [none, some] = [await start([plain]), await start([plain, guarded])];
  // The same headers in every case, and methods with the same messages.
  const caller = (path) => httpCaller(path, NOTE, { origin: "https://shop.example", "x-api-key": KEY });
  const results = await measureServers([
    { name: "a gateway with no plugins", server: none, caller: caller(plain.method) },
    { name: "a route with none, beside others", server: some, caller: caller(plain.method) },
    { name: "cors, key_auth and rate_limit", server: some, caller: caller(guarded.method) },
    { name: "a method with no policy, beside one", server: await start([], byMethod), caller: caller(plain.method) },
  ]);
  printServers(results);
  printTarget("CPU of a route with no plugins over a gateway with none", results[1].cpuOver(0), "at most", 1.03);
  printTarget("CPU of a method with no policy over a gateway with none", results[3].cpuOver(0), "at most", 1.03);
  printTarget("CPU with the three plugins over none", results[2].cpuOver(1), "at most", 1.15);
}
