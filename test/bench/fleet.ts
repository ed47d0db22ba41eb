import { once } from "node:events";
import { connect } from "node:net";
import { DEMO_PROTOS, NOTE } from "../support/files.ts";
import { grpcCaller, httpCaller, trpcCaller } from "./load.ts";
import { measureServers, peakMegabytes } from "./measure.ts";
import { CORE, gateway, printServers, printTarget, server } from "./rig.ts";

const ECHO = "/trpc.demo.probe.Probe/Echo";
const STREAMS = 5000;

async function gatewayTo(protocol) {
  const backend = await server(`${protocol}-echo`, CORE.other);
  return gateway(
    "--proto",
    DEMO_PROTOS,
    "--upstream",
    `${protocol}://127.0.0.1:${backend.port}`,
    "--listen",
    "127.0.0.1:0",
    "--listen-trpc",
    "127.0.0.1:0",
  );
}

export async function fleet() {
  const [toTrpc, toGrpc] = [await gatewayTo("trpc"), await gatewayTo("grpc")];
  const results = await measureServers([
    { name: "@grpc/grpc-js echo", server: await server("grpc-js-echo", CORE.measured), caller: grpcCaller(ECHO) },
    { name: "gRPC to tRPC", server: toTrpc, caller: grpcCaller(ECHO) },
    { name: "JSON to gRPC", server: toGrpc, caller: httpCaller(ECHO, NOTE) },
    { name: "node:http echo", server: await server("http-echo", CORE.measured), caller: httpCaller(ECHO, NOTE) },
    { name: "tRPC to tRPC", server: { ...toTrpc, port: toTrpc.ports[1] }, caller: trpcCaller(ECHO) },
    {
      name: "bare node:http and node:http2",
      server: await server("http2-floor", CORE.measured, (await server("grpc-echo", CORE.other)).port),
      caller: httpCaller(ECHO, NOTE),
    },
  ]);
  printServers(results);
  printTarget("gRPC to tRPC, CPU over the grpc-js echo", results[1].cpuOver(0), "at most", 1);
  printTarget("JSON to gRPC, CPU over the grpc-js echo", results[2].cpuOver(0), "at most", 1);
  console.log(`       bare node:http and node:http2 over the grpc-js echo: ${results[5].cpuOver(0).toFixed(2)}`);
  printTarget("tRPC to tRPC, CPU over the node:http echo", results[4].cpuOver(3), "at most", 0.5);
}

export async function idleStreams() {
  const { port, child } = await gatewayTo("trpc");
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
