import { LARGE, MEDIUM, SMALL } from "./bodies.ts";
import { compare, printCostHead } from "./compare.ts";
import { copiesOf, median } from "./measure.ts";
import { dynamicTrpcGo, goPeer, lacks } from "./peers.ts";
import { CORE, gatewayTo, server } from "./rig.ts";

const PATH = "JSON to tRPC";

export async function jsonToTrpc() {
  const backend = await server("trpc-echo", CORE.other);
  const starts = await copiesOf(() => gatewayTo("trpc", backend));
  const goService = lacks("go") ? undefined : { "tRPC-Go's HTTP service": await goPeer("trpc-http", CORE.measured) };
  const servers = {
    "trpc-bridge": starts,
    "node:http echo": await copiesOf(() => server("http-echo", CORE.measured)),
    ...goService,
  };
  printCostHead();
  await compare(PATH, SMALL, servers);
  await compare(PATH, MEDIUM, servers);
  if (goService) {
    const before = async (real) => ({ "trpc-bridge": await gatewayTo("trpc", real), ...goService });
    const generated = await before(await goPeer("trpc-server", CORE.other));
    await compare("JSON to tRPC-Go", SMALL, generated);
    await compare("JSON to tRPC-Go", MEDIUM, generated);
    await compare("JSON to tRPC-Go with dynamic messages", MEDIUM, await before(await dynamicTrpcGo()));
  }
  await compare(PATH, LARGE, servers);
  console.log(`\nFrom start to ready: ${(median(starts.map(({ readyMs }) => readyMs)) / 1000).toFixed(2)} s`);
}
