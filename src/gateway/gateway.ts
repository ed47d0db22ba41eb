import { builtInRegistry } from "../../codecs/built-in.ts";
import type { Call, UnaryReply } from "../../codecs/call.ts";
import { BridgeError, messageOf } from "../../codecs/error.ts";
import { httpFront } from "../../codecs/http/front.ts";
import { JSON_PRESETS } from "../../codecs/json/presets.ts";
import { protobufSerializer } from "../../codecs/protobuf/serializer.ts";
import type { Listener, Log } from "../../codecs/protocol.ts";
import { formatAddress } from "../../codecs/sockets.ts";
import { Code } from "../../codecs/status.ts";
import { trpcBack } from "../../codecs/trpc/back.ts";
import type { Settings } from "../config/settings.ts";
import { badConfiguration, formatProblem, Problems } from "../files/problems.ts";
import { loadSchema } from "../schema/load.ts";
import type { Method } from "../schema/methods.ts";
import { bridgeUnary, type Crossing } from "./bridge.ts";

export async function startGateway(settings: Settings, log: Log): Promise<Listener> {
  const formats = builtInRegistry();
  const context = { formats, log };
  const problems = new Problems();
  const schema = settings.schema.paths.length === 0 ? undefined : loadSchema(settings.schema, problems);
  for (const warning of problems.warnings) log.warn({}, formatProblem(warning));
  const { maxRequestBytes, maxReplyBytes, maxConnections, json } = settings;
  const transport = trpcBack.connect(
    { address: settings.upstream.address, maxReplyBytes, maxConnections, idleMs: 50_000 },
    context,
  );
  const crossingOf = (method: Method | undefined): Crossing => ({
    transport,
    path: method?.path,
    caller: "trpc.bridge.gateway.http",
    callee: method?.service ?? "",
    backendFormat: {
      serializer: formats.serializers.get(settings.serialization) ?? protobufSerializer,
      compressor: formats.compressors.get(settings.compression),
    },
    request: {
      type: method?.input,
      reading: { json, maxBytes: maxRequestBytes },
      writing: { json: JSON_PRESETS.standard, maxBytes: maxRequestBytes },
      compressFromBytes: 1,
    },
    reply: {
      type: method?.output,
      reading: { json: JSON_PRESETS.standard, maxBytes: maxReplyBytes },
      writing: { json, maxBytes: 4 * maxReplyBytes },
      compressFromBytes: 1024,
    },
  });
  const crossings = new Map([...(schema?.methodsByName ?? [])].map(([name, method]) => [name, crossingOf(method)]));
  const fallback = schema === undefined ? crossingOf(undefined) : undefined;
  const logged = (call: Call, thrown: unknown): never => {
    const error = BridgeError.from(thrown);
    const level = error.fault === "caller" || error.relayed ? "debug" : "error";
    log[level]({ path: call.path, code: error.code }, error.fullMessage);
    throw error;
  };
  const handle = (call: Call): Promise<UnaryReply> => {
    const crossing = crossings.get(call.path) ?? fallback;
    if (crossing === undefined)
      return Promise.reject(new BridgeError(Code.NoRoute, `no route matches ${call.path}`, { fault: "caller" }));
    call.lifetime.limit(settings.timeoutMs, Code.Timeout);
    return bridgeUnary(call, crossing).catch((thrown: unknown) => logged(call, thrown));
  };
  const options = {
    address: settings.listen,
    maxRequestBytes,
    forwardHeaders: settings.forwardHeaders,
    production: false,
  };
  const listener = await httpFront.listen(options, handle, context).catch((thrown: unknown) => {
    throw badConfiguration(`cannot listen on ${formatAddress(settings.listen)}: ${messageOf(thrown)}`);
  });
  log.info({ protocol: "http", address: formatAddress(listener.address) }, "listening");
  log.info({}, "ready");
  return {
    address: listener.address,
    async close(graceMs: number): Promise<void> {
      await listener.close(graceMs);
      transport.close();
    },
  };
}
