// Backends for any schema. They read and write by protobuf-es, independently of the gateway's transcoder.
import { promisify } from "node:util";
import { fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { afterAll } from "vitest";
import { unaryReply } from "../../codecs/core/call.ts";
import { BridgeError } from "../../codecs/core/error.ts";
import { message } from "../../codecs/core/payload.ts";
import { protobufSerializer } from "../../codecs/formats/protobuf/serializer.ts";
import { client, serveConfig } from "./gateway.ts";
import { context, LOOPBACK, registry } from "./peers.ts";
import { load } from "./schema.ts";

export const RPC_PROTOCOLS = ["trpc", "grpc"];
const CODES = { UNAUTHENTICATED: { trpc: 41, grpc: 16 }, INTERNAL: { trpc: 31, grpc: 13 } };

/** For an implementation to throw. */
export const failure = (status, text) => Object.assign(new Error(text), { codes: CODES[status] });

async function* echo(requests) {
  yield* requests;
}

/**
 * `implementations` has, by method name, generators from requests to replies, all as JSON with proto names.
 * A method with none echoes. `calls` gets each call's method, requests, and how it ended.
 */
async function schemaBackend(protocol, paths, implementations = {}, whenDone = afterAll) {
  const schema = load(paths);
  const options = { registry: schema.registry, useProtoFieldName: true };
  const calls = [];
  async function* answer({ descriptor: { name, input, output } }, incoming, record) {
    async function* requests() {
      for await (const bytes of incoming) {
        record.requests.push(toJson(input, fromBinary(input, bytes), options));
        yield record.requests.at(-1);
      }
    }
    for await (const reply of (implementations[name] ?? echo)(requests(), record))
      yield Buffer.from(toBinary(output, fromJson(output, reply, options)));
  }
  const open = (method, incoming) => {
    const record = { method: method.descriptor.name, requests: [], cancelled: false };
    calls.push(record);
    return { record, replies: answer(method, incoming, record) };
  };
  return { calls, port: await { trpc, grpc }[protocol](schema, open, whenDone) };
}

async function grpc({ methods }, open, whenDone) {
  const server = new Server({ "grpc.max_receive_message_length": -1 });
  const same = (bytes) => bytes;
  for (const method of methods) {
    const handle = async (call) => {
      const { record, replies } = open(method, call.iterator({ destroyOnReturn: false }));
      let isOver = false;
      call.on("cancelled", () => Object.assign(record, { cancelled: !isOver }));
      try {
        for await (const bytes of replies) call.write(bytes);
        isOver = true;
        call.end();
      } catch ({ codes, message: details }) {
        isOver = true;
        call.emit("error", { code: codes?.grpc ?? 2, details });
      }
    };
    server.register(method.path, handle, same, same, "bidi");
  }
  whenDone(() => server.forceShutdown());
  return await promisify(server.bindAsync).call(server, "127.0.0.1:0", ServerCredentials.createInsecure());
}

async function trpc({ methodsByName }, open, whenDone) {
  async function handle(call) {
    async function* incoming() {
      for await (const { bytes } of call.mode === "unary" ? [call.message()] : call.messages().messages) yield bytes;
    }
    const { record, replies } = open(methodsByName.get(call.path), incoming());
    call.lifetime.onAbort({ abort: () => Object.assign(record, { cancelled: true }) });
    async function* outgoing() {
      try {
        for await (const bytes of replies) yield message(bytes, protobufSerializer);
      } catch ({ codes, message: text }) {
        throw new BridgeError(codes?.trpc ?? 999, text, { fault: "backend" });
      }
    }
    if (call.mode === "unary") return unaryReply((await outgoing().next()).value);
    return { kind: "stream", metadata: new Map(), messages: outgoing(), trailers: () => new Map() };
  }
  const limits = { address: LOOPBACK, maxRequestBytes: 16 << 20, idleMs: 60_000 };
  const listener = await registry.fronts.get("trpc").listen(limits, handle, context);
  whenDone(() => listener.close(0));
  return listener.address.port;
}

/** Such a backend, as the client `api` of a gateway with an HTTP and a tRPC listener that exposes all of it. */
export async function bridged(protocol, paths, { implementations, keys, router, whenDone = afterAll } = {}) {
  const { calls, port } = await schemaBackend(protocol, paths, implementations, whenDone);
  const api = client("api", protocol, port, { proto: { paths: [paths].flat() }, expose: true, ...keys });
  const gateway = await serveConfig({ listeners: [{}, { protocol: "trpc" }], client: [api], router }, { whenDone });

  /** What the backend gets of a request that must succeed. */
  async function received(path, options) {
    const { status, text } = await gateway.send(path, options);
    if (status !== 200) throw new Error(`${status} ${text}`);
    return calls.at(-1).requests[0];
  }

  /** The status, code and message for a request that must not reach the backend. */
  async function refusal(path, options) {
    const before = calls.length;
    const { status, json, text } = await gateway.send(path, options);
    if (calls.length > before) throw new Error(`the backend was called: ${text}`);
    return `${status} ${json.code} ${json.message}`;
  }

  return { ...gateway, calls, received, refusal };
}
