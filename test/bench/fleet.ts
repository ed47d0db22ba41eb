import { once } from "node:events";
import { connect } from "node:net";
import { NOTE } from "../support/files.ts";
import { printCostHead, printCosts } from "./compare.ts";
import { grpcCaller, httpCaller, trpcCaller } from "./load.ts";
import { measureServers, peakMegabytes } from "./measure.ts";
import { CORE, gatewayTo, printTarget, server } from "./rig.ts";

const ECHO = "/trpc.demo.probe.Probe/Echo";
const STREAMS = 5000;

async function gatewayToTrpc() {
  return gatewayTo("trpc", await server("trpc-echo", CORE.other), "--listen-trpc", "127.0.0.1:0");
}

export async function fleet() {
  const toTrpc = await gatewayToTrpc();
  const results = await measureServers([
    { name: "@grpc/grpc-js echo", server: await server("grpc-js-echo", CORE.measured), caller: grpcCaller(ECHO) },
    { name: "gRPC to tRPC", server: toTrpc, caller: grpcCaller(ECHO) },
    { name: "node:http echo", server: await server("http-echo", CORE.measured), caller: httpCaller(ECHO, NOTE) },
    { name: "tRPC to tRPC", server: { ...toTrpc, port: toTrpc.ports[1] }, caller: trpcCaller(ECHO) },
  ]);
  printCostHead();
  printCosts("gRPC to tRPC", "note.json as protobuf", results, results[1], [results[0]]);
  printCosts("tRPC to tRPC", "note.json as protobuf", results, results[3], [results[2]]);
}

export async function idleStreams() {
  const { port, child } = await gatewayToTrpc();
  const sockets = [];
  const open = async () => {
    const socket = connect(port, "127.0.0.1");
    sockets.push(socket);
    socket.write(
      "GET /trpc.demo.probe.ProbeStream/Count?count=1 HTTP/1.1\r\nhost: a\r\naccept: text/event-stream\r\n\r\n",
    );
    const [reply] = await once(socket, "data");
    if (!reply.includes("data: {")) throw new Error(`a wrong reply: ${reply}`);
  };
  while (sockets.length < STREAMS) await Promise.all(Array.from({ length: 100 }, open));
  printTarget(`peak MB with ${STREAMS} idle SSE streams to tRPC`, peakMegabytes(child.pid), "at most", 300);
  for (const socket of sockets) socket.destroy();
}
