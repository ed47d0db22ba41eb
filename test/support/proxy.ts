// The proxy with no sockets: calls are made in memory, and a scripted back stands where the backend would.
import { join } from "node:path";
import { dump } from "js-yaml";
import { onTestFinished } from "vitest";
import { NO_ENVELOPE, unaryReply } from "../../codecs/core/call.ts";
import { Lifetime } from "../../codecs/core/lifetime.ts";
import { NO_METADATA } from "../../codecs/core/metadata.ts";
import { message, only } from "../../codecs/core/payload.ts";
import { jsonSerializer } from "../../codecs/formats/json/serializer.ts";
import { isTrustedProxy } from "../../codecs/protocols/http/forwarded.ts";
import { HeaderFilter } from "../../codecs/protocols/http/header-filter.ts";
import { PlainCall } from "../../codecs/protocols/http/plain-call.ts";
import { MemoryWire } from "../../codecs/transport/memory-wire.ts";
import { Problems } from "../../src/files/problems.ts";
import { joinRecords } from "../../src/log/record-batch.ts";
import { Observer } from "../../src/observe/observer.ts";
import { loadFrom } from "../../src/server/generation.ts";
import { Generations } from "../../src/server/generations.ts";
import { standardRegistry } from "../../src/server/registry.ts";
import { Readiness } from "../../src/services/readiness.ts";
import { folderWith } from "./files.ts";

const PEER = { address: "127.0.0.1", listenerPort: 80, secure: false, serverName: "", isTrustedProxy: false };

const NOTES_PROTO = `syntax = "proto3";
package n;
import "google/api/annotations.proto";
import "google/api/visibility.proto";
import "trpc/proto/trpc_options.proto";
service Notes {
  rpc Get(Note) returns (Note) {
    option (trpc.alias) = "/api/get";
    option (google.api.http) = {get: "/v1/notes/{id}"};
  }
  rpc Put(Note) returns (Note);
  rpc Delete(Note) returns (Note) {
    option (trpc.alias) = "/api/delete";
    option (google.api.http) = {delete: "/v1/notes/{id}"};
  }
  rpc Wipe(Note) returns (Note) {
    option (google.api.method_visibility).restriction = "INTERNAL";
    option (google.api.http) = {post: "/v1/wipe"};
  }
  rpc Watch(Note) returns (stream Note) { option (trpc.alias) = "/api/watch"; }
}
message Note { string id = 1; string text = 2; }`;

export const NOTES = { proto: { paths: ["notes.proto"] }, expose: true };

/** An echo that writes down what it is sent. `script` replaces its transport's methods. */
function scriptedBack(declared, script, sent) {
  const transport = {
    unary: async (_, __, request) => unaryReply(request),
    stream: async (_, __, { messages }) => ({
      kind: "stream",
      metadata: NO_METADATA,
      messages,
      trailers: () => NO_METADATA,
    }),
    relay: async () => ({ kind: "http", status: 200, headers: [], body: Buffer.from("relayed"), trailers: () => [] }),
    ...script,
  };
  const recording =
    (mode, port) =>
    (first, second, ...rest) => {
      sent.push(
        mode === "relay" ? { mode, path: first.path, headers: second.endToEndHeaders() } : { mode, port, ...second },
      );
      return transport[mode](first, second, ...rest);
    };
  const connect = ({ address: { port } }) => ({
    unary: recording("unary", port),
    stream: recording("stream", port),
    relay: recording("relay"),
    close() {},
  });
  return { name: "scripted", serialization: "protobuf", carries: () => false, ...declared, connect };
}

/** `hooks` become global plugins, by name and in order. With `measures`, calls are counted as under an admin port. */
export async function proxyWith({
  back,
  script,
  hooks = {},
  extension,
  listener,
  client,
  others = [],
  server,
  measures,
  files,
  ...more
} = {}) {
  const [sent, logged] = [[], []];
  const base = standardRegistry();
  const plugins = Object.entries(hooks).map(([name, each]) => ({ name, create: () => each }));
  base.add({ backs: [scriptedBack(back, script, sent)], plugins, ...extension });
  const text = dump({
    server: { service: [{ protocol: "http", ip: "127.0.0.1", port: 80, ...listener }], ...server },
    client: [
      { name: "notes", protocol: back?.name ?? "scripted", target: "ip://127.0.0.1:1", ...(client ?? NOTES) },
      ...others,
    ],
    plugins: plugins.map(({ name }) => ({ name })),
    ...more,
  });
  const flags = {
    conf: join(folderWith({ "gateway.yaml": text, "notes.proto": NOTES_PROTO, ...files }), "gateway.yaml"),
  };
  const at = (level) => (fields, msg) => logged.push({ level, ...fields, msg });
  const log = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  const observer = Observer.of({ admin: measures || undefined }, "main");
  const problems = new Problems();
  const records = [];
  const accessRecords = (bytes) => records.push(...JSON.parse(`[${joinRecords(bytes, "{", "},")}0]`).slice(0, -1));
  const readiness = new Readiness();
  const setup = { flags, base, log, accessRecords, observer, readiness };
  const generations = new Generations(await loadFrom(flags, base, problems), setup);
  onTestFinished(() => Promise.all([generations.close(), observer?.close()]));
  const [plan] = generations.current.plan.listeners;
  const handler = (call) => generations.handle(call, plan);
  const { options, profile } = plan;
  const listenerContext = {
    options,
    profile,
    handler,
    context: generations.contextFor({ plan }),
    filter: new HeaderFilter(options.forwardHeaders),
  };
  const peer = { ...PEER, isTrustedProxy: isTrustedProxy(PEER.address, options.trustedProxies) };
  return {
    sent,
    logged,
    records,
    readiness,
    plan: generations.current.plan,
    /** Without the one that the usual schema draws for its restricted method. */
    warnings: problems.warnings
      .map(({ message }) => message)
      .filter((text) => !text.includes("restricts /n.Notes/Wipe,")),
    handler,
    snapshot: () => generations.snapshot(),
    /** A plain HTTP request, read and answered by the real front's call. Any body but a Buffer goes as JSON. */
    async http(url, { body, headers = [], host = "gw", verb = body === undefined ? "GET" : "POST" } = {}) {
      const bytes = Buffer.isBuffer(body) ? body : Buffer.from(body === undefined ? "" : JSON.stringify(body));
      const wire = new MemoryWire({ verb, url, host, headers, body: bytes, peer, maxReplyBytes: 2 ** 20 });
      new PlainCall(wire, listenerContext).serve();
      const response = await wire.response;
      return { ...response, text: response.body.toString() };
    },
  };
}

/** A call as a module's front would make it. The test plays that front, and so finishes its lifetime. */
export function rpcCall(path, more = {}) {
  const request = message(Buffer.from('{"id":"7"}'), jsonSerializer);
  return {
    ...{ protocol: "rpc", path, host: "", verb: "POST", query: "", headers: {}, peer: PEER, mode: "either" },
    ...{ envelope: NO_ENVELOPE, accepts: request, streamAccepts: request, lifetime: new Lifetime() },
    message: () => request,
    messages: () => ({ serializer: jsonSerializer, messages: only(request) }),
    ...more,
  };
}

/** The names of the phases that a call was given. */
export const phasesOf = ({ lifetime }) => lifetime.meter.phases.map(({ name }) => name);
