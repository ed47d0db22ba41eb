import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { formatAddress } from "../../codecs/net/address.ts";
import type { Address } from "../../codecs/protocol.ts";
import { displayPath } from "../files/problems.ts";
import { Gateway } from "../gateway/gateway.ts";
import { createLog } from "../log/log.ts";
import { DEMO_PROTOS, startDemoBackend } from "./backend.ts";

const HOST = "127.0.0.1";
const USUAL_PORTS = { gateway: 8080, trpc: 8000, grpc: 50_051 } as const;

export interface Demo {
  /** Commands to try. */
  readonly guide: string;
  close(): Promise<void>;
}

export async function startDemo(listen: string | undefined): Promise<Demo> {
  const log = createLog([], "warn");
  const trpc = await startDemoBackend("trpc", await usualOrAny(USUAL_PORTS.trpc), log);
  const grpc = await startDemoBackend("grpc", await usualOrAny(USUAL_PORTS.grpc), log);
  const folder = mkdtempSync(join(tmpdir(), "trpc-bridge-demo-"));
  const stopBackends = async (): Promise<void> => {
    rmSync(folder, { recursive: true, force: true });
    await Promise.all([trpc.close(0), grpc.close(0)]);
  };
  try {
    const router = join(folder, "router.yaml");
    writeFileSync(router, routerFile(trpc.address, grpc.address));
    const gateway = await Gateway.start(
      { router, listen: listen ?? formatAddress(await usualOrAny(USUAL_PORTS.gateway)) },
      "warn",
    );
    const [address = trpc.address] = gateway.addresses;
    return {
      guide: guide(address, trpc.address, grpc.address, router),
      close: () => stopBackends().then(() => gateway.close()),
    };
  } catch (thrown) {
    await stopBackends();
    throw thrown;
  }
}

function usualOrAny(port: number): Promise<Address> {
  return new Promise((resolve) => {
    const probe = createServer().on("error", () => resolve({ host: HOST, port: 0 }));
    probe.listen(port, HOST, () => probe.close(() => resolve({ host: HOST, port })));
  });
}

function routerFile(trpc: Address, grpc: Address): string {
  return `router:
  - method: /grpc/
    strip_path: true
    target_service: [{service: grpc-demo}]
client:
  - name: trpc-demo
    protocol: trpc
    target: ip://${formatAddress(trpc)}
    proto: {paths: [${JSON.stringify(DEMO_PROTOS)}]}
    expose: true
  - name: grpc-demo
    protocol: grpc
    target: ip://${formatAddress(grpc)}
    proto: {reflection: true}
`;
}

function guide(gateway: Address, trpc: Address, grpc: Address, router: string): string {
  const base = `http://${formatAddress(gateway)}`;
  const post = (json: string, path: string): string =>
    `curl -H 'content-type: application/json' -d '${json}' ${base}${path}`;
  return `The gateway is at ${base}, in front of trpc://${formatAddress(trpc)} and grpc://${formatAddress(grpc)}.
Both serve ${displayPath(DEMO_PROTOS)}. The routes are in ${router}, and reload when you edit them.

# JSON to tRPC
${post('{"text":"hello","count":1}', "/trpc.demo.probe.Probe/Echo")}

# An alias, with fields in the query
curl '${base}/api/hello?name=browser'

# A business error
${post('{"code":10001,"message":"out of stock"}', "/trpc.demo.probe.Probe/Fail")}

# A tRPC server stream, as server-sent events
curl -N -H 'accept: text/event-stream' '${base}/trpc.demo.probe.ProbeStream/Count?text=tick&count=3'

# JSON to gRPC, with the schema read by reflection
${post('{"order_id":9007199254740993}', "/grpc/trpc.demo.probe.Probe/EchoOrder")}

Press Ctrl-C to stop.`;
}
