import { once } from "node:events";
import { request } from "node:http";
import { gzipSync } from "node:zlib";
import { orderOf, SMALL } from "./bodies.ts";
import { compare, printLatencyHead } from "./compare.ts";
import { grpcGateways } from "./json-to-grpc.ts";
import { applyLoad } from "./load.ts";
import { median, quantile } from "./measure.ts";
import { httpProxies } from "./passthrough.ts";
import { goPeer, lacks } from "./peers.ts";
import { CORE, gatewayTo, printTarget, server } from "./rig.ts";

const RATE = 2000;
const REPEATS = 7;
/** Longer than one large call. */
const SMALL_SECONDS = 3;

/** The same modest rate for all, so that p99 shows the server and not the queue of a full one. */
export async function latency() {
  if (lacks("go", "nginx")) return;
  const paths = {
    "JSON to tRPC": {
      "trpc-bridge": await gatewayTo("trpc", await server("trpc-echo", CORE.other)),
      "tRPC-Go's HTTP service": await goPeer("trpc-http", CORE.measured),
    },
    "JSON to gRPC": (await grpcGateways()).servers,
    "HTTP passthrough": (await httpProxies()).servers,
  };
  printLatencyHead();
  for (const [path, servers] of Object.entries(paths)) await compare(path, { ...SMALL, rate: RATE }, servers);
}

/** Parsing the reply would hold up this process, which also times the small calls. */
async function callUnread(port, body, more) {
  const headers = { "content-type": "application/json", ...more };
  const path = "/trpc.demo.probe.Probe/EchoOrder";
  const [response] = await once(
    request({ host: "127.0.0.1", port, path, method: "POST", headers }).end(body),
    "response",
  );
  if (response.statusCode !== 200) throw new Error(`a wrong status: ${response.statusCode}`);
  await once(response.resume(), "end");
}

/** The longest that a small call waits while one large message is transcoded both ways. */
export async function stalls() {
  const { port } = await gatewayTo("trpc", await server("trpc-echo", CORE.other));
  const plain = orderOf(10e6);
  const cases = {
    "a message of 10 MB": { body: plain, headers: {} },
    "a gzip message that expands to 10 MB": {
      body: gzipSync(plain),
      headers: { "content-encoding": "gzip", "accept-encoding": "gzip" },
    },
  };
  await applyLoad(SMALL.caller, port, 2);
  for (const [name, { body, headers }] of Object.entries(cases)) {
    const longest = [];
    while (longest.length < REPEATS) {
      const small = applyLoad(SMALL.caller, port, SMALL_SECONDS, 1);
      const start = performance.now();
      await callUnread(port, body, headers);
      if (performance.now() - start > SMALL_SECONDS * 1000) throw new Error("the large call outlasted the small ones");
      longest.push(quantile(await small, 1));
    }
    console.log(`       the first time: ${longest[0].toFixed(0)} ms; the median: ${median(longest).toFixed(0)} ms`);
    printTarget(`longest wait in ms beside ${name}`, Math.max(...longest), "at most", 100);
  }
}
