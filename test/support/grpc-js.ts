import { promisify } from "node:util";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Client, credentials, Metadata, Server, ServerCredentials } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { DEMO_PROTOS } from "./files.ts";
import { load } from "./schema.ts";

export const demoSchema = load(DEMO_PROTOS);
const Note = demoSchema.registry.getMessage("trpc.demo.probe.Note");
export const encodeNote = (note) => Buffer.from(toBinary(Note, create(Note, note)));
export const plainNote = ({ text = "", count = 0 }) => ({ text, count });
export const decodeNote = (bytes) => plainNote(fromBinary(Note, bytes));

export function metadataOf(entries) {
  const metadata = new Metadata();
  for (const [key, value] of Object.entries(entries)) metadata.set(key, value);
  return metadata;
}

/** `methods` maps each path to its kind, in grpc-js's words, and its handler. All messages are Notes. */
export async function grpcJsBackend(
  methods,
  { whenDone = onTestFinished, port = 0, prepare = undefined, ...options } = {},
) {
  const server = new Server(options);
  for (const [path, [kind, handler]] of Object.entries(methods))
    server.register(path, handler, encodeNote, decodeNote, kind);
  prepare?.(server);
  whenDone(() => server.forceShutdown());
  return {
    server,
    port: await promisify(server.bindAsync).call(server, `127.0.0.1:${port}`, ServerCredentials.createInsecure()),
  };
}

export function grpcJsClient(port, options = {}) {
  const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
    ...options,
  });
  onTestFinished(() => client.close());
  return client;
}
