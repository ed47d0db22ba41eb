import { request } from "node:http";
import {
  type Back,
  BridgeError,
  Code,
  type ConnectOptions,
  Lifetime,
  message,
  messageOf,
  NO_BYTES,
  NO_ENVELOPE,
  type Transport,
  unaryWithResends,
} from "../../../codecs/core/index.ts";
import { protobufSerializer } from "../../../codecs/formats/index.ts";
import { cleanPath, hostHeaderOf } from "../../../codecs/protocols/index.ts";
import { dial } from "../../../codecs/transport/index.ts";
import type { HealthCheckPolicy } from "../../config/policy.ts";
import { grpcSchema } from "../../schema/standard.ts";
import { objectOf } from "../../services/json-messages.ts";
import { pause } from "../backoff.ts";

const GRPC_HEALTH = "/grpc.health.v1.Health/Check";
const SERVING = 1;

interface CheckTarget {
  readonly back: Back;
  readonly options: ConnectOptions;
  readonly transport: Transport;
}

/** Checks an instance until what this returns is called. It reports each change: a failure, or undefined for a pass. */
export function checkHealth(
  target: CheckTarget,
  policy: HealthCheckPolicy,
  report: (failure: string | undefined) => void,
): () => void {
  const stopper = new AbortController();
  const run = async (): Promise<void> => {
    for (let failures = 0; ; ) {
      const failure = await failureOf(target, policy);
      if (stopper.signal.aborted) return;
      if (failure === undefined && failures >= policy.failures) report(undefined);
      failures = failure === undefined ? 0 : failures + 1;
      if (failures === policy.failures) report(failure);
      // Unevenly, so that the checks of many instances drift apart.
      await pause(policy.intervalMs * (0.9 + Math.random() / 5), stopper.signal);
    }
  };
  run().catch(() => undefined);
  return () => stopper.abort();
}

async function failureOf(target: CheckTarget, { path, timeoutMs }: HealthCheckPolicy): Promise<string | undefined> {
  const { back, options, transport } = target;
  const lifetime = new Lifetime();
  lifetime.limit(timeoutMs, Code.Timeout);
  try {
    if (path === undefined) await (back.hasGrpcServices ? askGrpc(transport, lifetime) : connect(options, lifetime));
    else if (transport.relay !== undefined) await get(options, path, lifetime);
    else
      await unaryWithResends(
        transport,
        lifetime,
        { path, envelope: NO_ENVELOPE },
        message(NO_BYTES, protobufSerializer),
      );
    return undefined;
  } catch (thrown) {
    return thrown instanceof BridgeError ? thrown.fullMessage : messageOf(thrown);
  } finally {
    lifetime.finish();
  }
}

function connect({ address, tls }: ConnectOptions, lifetime: Lifetime): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = dial(address, tls, undefined, () => {
      socket.destroy();
      resolve();
    }).on("error", reject);
    lifetime.onAbort({ abort: (reason) => socket.destroy(reason) });
  });
}

function get(options: ConnectOptions, path: string, lifetime: Lifetime): Promise<void> {
  return new Promise((resolve, reject) => {
    const outgoing = request({
      path: path.replace(/^[^?]*/, cleanPath),
      headers: { host: hostHeaderOf(options) },
      createConnection: () => dial(options.address, options.tls, "http/1.1", () => undefined),
    });
    outgoing.on("error", reject).on("response", ({ statusCode = 0 }) => {
      if (statusCode < 400) resolve();
      else reject(new Error(`the backend answers with the status ${statusCode}`));
      outgoing.destroy();
    });
    lifetime.onAbort({ abort: (reason) => outgoing.destroy(reason) });
    outgoing.end();
  });
}

/** Asks gRPC's health service. A backend that lacks the service passes, since it has at least answered. */
async function askGrpc(transport: Transport, lifetime: Lifetime): Promise<void> {
  const output = grpcSchema().methodsByName.get(GRPC_HEALTH)?.output;
  try {
    const outbound = { path: GRPC_HEALTH, envelope: NO_ENVELOPE };
    const { payload } = await unaryWithResends(transport, lifetime, outbound, message(NO_BYTES, protobufSerializer));
    const { status } = output === undefined ? {} : await objectOf(payload, output);
    if (status !== SERVING) throw new Error("the backend says that it is not serving");
  } catch (thrown) {
    if (!(thrown instanceof BridgeError) || thrown.status !== "UNIMPLEMENTED") throw thrown;
  }
}
