import { LARGE, MEDIUM, SMALL } from "./bodies.ts";
import { compare, printCostHead } from "./compare.ts";
import { httpCaller } from "./load.ts";
import { goPeer, lacks } from "./peers.ts";
import { CORE, gatewayTo, server } from "./rig.ts";

const PATH = "JSON to gRPC";
const MESSAGES = 1000;

const isCounted = (text) => {
  const lines = text.trimEnd().split("\n");
  return lines.length === MESSAGES && lines.every((line, index) => JSON.parse(line).result.count === index + 1);
};
const request = Buffer.from(JSON.stringify({ text: "hello, gateway", count: MESSAGES }));
export const STREAM = {
  name: `a stream of ${MESSAGES}`,
  caller: httpCaller("/trpc.demo.probe.ProbeStream/Count", request, {}, "POST", isCounted),
  callers: 4,
};

export async function grpcGateways() {
  const backend = await goPeer("grpc-server", CORE.other);
  const servers = {
    "trpc-bridge": await gatewayTo("grpc", backend),
    "grpc-gateway": await goPeer("grpc-gateway", CORE.measured, backend.port),
  };
  return { backend, servers };
}

export async function jsonToGrpc() {
  if (lacks("go")) return;
  const { backend, servers } = await grpcGateways();
  const floor = { "bare node:http and node:http2": await server("http2-floor", CORE.measured, backend.port) };
  printCostHead();
  await compare(PATH, SMALL, { ...servers, ...floor });
  await compare(PATH, MEDIUM, servers);
  await compare(PATH, LARGE, servers);
  await compare(PATH, STREAM, servers);
}
