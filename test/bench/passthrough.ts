import { echoOrder, LARGE, MEDIUM, orderOf, SMALL } from "./bodies.ts";
import { compare, printCostHead } from "./compare.ts";
import { lacks, nginx } from "./peers.ts";
import { CORE, gateway, server } from "./rig.ts";

const PATH = "HTTP passthrough";

export async function httpProxies() {
  const backend = await server("http-mirror", CORE.other);
  const servers = {
    "trpc-bridge": await gateway("--upstream", `http://127.0.0.1:${backend.port}`, "--listen", "127.0.0.1:0"),
    nginx: await nginx(backend.port),
  };
  return { backend, servers };
}

export async function passthrough() {
  if (lacks("nginx")) return;
  const { backend, servers } = await httpProxies();
  const floors = {
    "bare node:http and undici": await server("undici-floor", CORE.measured, backend.port),
    "node:http echo": await server("http-echo", CORE.measured),
  };
  printCostHead();
  await compare(PATH, SMALL, { ...servers, ...floors });
  await compare(PATH, MEDIUM, servers);
  await compare(PATH, { ...LARGE, caller: echoOrder(orderOf(1e6), "/large") }, servers);
}
