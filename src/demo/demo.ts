import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Address } from "../../codecs/core/index.ts";
import { formatAddress } from "../../codecs/transport/index.ts";
import { launch } from "../admin/launch.ts";
import type { Flags } from "../config/flags.ts";
import { CONSOLE_PATH } from "../console/paths.ts";
import { displayPath } from "../files/problems.ts";
import { createLog } from "../log/log.ts";
import { DEMO_PROTOS, startDemoBackend } from "./backend.ts";

const HOST = "127.0.0.1";
const USUAL_PORTS = { gateway: 8080, admin: 9028, trpc: 8000, grpc: 50_051 } as const;

export type DemoFlags = Pick<Flags, "listen" | "admin">;

export interface Demo {
  /** Commands to try. */
  readonly guide: string;
  close(): Promise<void>;
}

export async function startDemo({ listen, admin }: DemoFlags): Promise<Demo> {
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
    const flags = {
      router,
      listen: listen ?? formatAddress(await usualOrAny(USUAL_PORTS.gateway)),
      admin: admin ?? formatAddress(await usualOrAny(USUAL_PORTS.admin)),
    };
    const { gateway, adminAddress, close } = await launch(flags, { logLevel: "warn" });
    const [address] = gateway.addresses;
    if (address === undefined || adminAddress === undefined)
      throw new Error("the demo's gateway lacks its listener or its admin port");
    return {
      guide: guide({ gateway: address, admin: adminAddress, trpc: trpc.address, grpc: grpc.address }, router),
      close: () => close().finally(stopBackends),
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
  return `# A scratch copy: change it here or in the console. It is removed when the demo stops.
router:
  - method: /grpc/ # every method, on the gRPC backend
    id: to-grpc
    strip_path: true
    target_service: grpc-demo
  - method: /echo
    id: echo-canary
    rewrite: /trpc.demo.probe.Probe/Echo
    target_service: # one call in ten goes to gRPC
      - {service: trpc-demo, weight: 90}
      - {service: grpc-demo, weight: 10}
    plugins:
      - name: traceid
client:
  - name: trpc-demo
    target: trpc://${formatAddress(trpc)}
    proto: ${JSON.stringify(DEMO_PROTOS)}
    expose: true
    methods:
      trpc.demo.probe.Probe/Sleep: # a guard on a method holds at every door
        plugins:
          - name: rate_limit
            props: {limit: 100, per: 1s}
  - name: grpc-demo
    target: grpc://${formatAddress(grpc)}
    proto: {reflection: true}
server:
  admin: {edit_routes: true}
`;
}

function guide({ gateway, admin, trpc, grpc }: Record<keyof typeof USUAL_PORTS, Address>, router: string): string {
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

# The console, in a browser: see and edit the routes, try any method, watch the traffic
http://${formatAddress(admin)}${CONSOLE_PATH}

Press Ctrl-C to stop.`;
}
