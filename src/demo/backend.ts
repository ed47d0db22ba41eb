import { join } from "node:path";
import {
  type Address,
  type Call,
  type Listener,
  type ListenOptions,
  type Log,
  type Reply,
  unsupported,
} from "../../codecs/core/index.ts";
import { builtInRegistry } from "../api/built-in-codecs.ts";
import { PROTO_FOLDER } from "../files/package.ts";
import { Problems } from "../files/problems.ts";
import { loadSchema } from "../schema/load.ts";
import { GrpcServices } from "../services/grpc-services.ts";
import { serveLocally } from "../services/local.ts";
import { DEMO_METHODS } from "./methods.ts";

export const DEMO_PROTOS: string = join(PROTO_FOLDER, "demo");

const LIMITS: Omit<ListenOptions, "address"> = {
  tls: undefined,
  maxRequestBytes: 10 * 2 ** 20,
  maxStreamedBytes: 10 * 2 ** 20,
  maxHeaderBytes: 2 ** 16,
  maxConnections: 20_000,
  maxConnectionsPerAddress: 20_000,
  idleMs: 240_000,
  ignoreCallerTimeout: false,
  forwardHeaders: [],
  trustedProxies: [],
  production: false,
};

/** A server for the services of proto/demo. The gRPC one has reflection. */
export function startDemoBackend(protocol: "trpc" | "grpc", address: Address, log: Log): Promise<Listener> {
  const { methods, methodsByName } = loadSchema({ paths: [DEMO_PROTOS], include: [] }, new Problems());
  const services = new GrpcServices(methods);
  const handle = (call: Call): Promise<Reply> => {
    const method = methodsByName.get(call.path);
    const implementation = DEMO_METHODS.get(method?.descriptor.name ?? "");
    if (method !== undefined && implementation !== undefined) return serveLocally(call, method, implementation);
    return services.serve(call) ?? Promise.reject(unsupported(`there is no method ${call.path}`));
  };
  const registry = builtInRegistry();
  const front = registry.frontNamed(protocol);
  if (front === undefined) throw new Error(`the built-in front ${protocol} is missing`);
  return front.listen({ ...LIMITS, address }, handle, { formats: registry, log });
}
