// Each caller makes one call of any kind, and resolves to the notes that it got and the name of its status.
import { on, once } from "node:events";
import { request } from "node:http";
import { createInterface } from "node:readline";
import { Code, createClient } from "@connectrpc/connect";
import * as connectNode from "@connectrpc/connect-node";
import * as connectWeb from "@connectrpc/connect-web";
import { status as GrpcStatus } from "@grpc/grpc-js";
import { WebSocket } from "ws";
import { NO_ENVELOPE } from "../../codecs/core/call.ts";
import { callerLeft } from "../../codecs/core/error.ts";
import { Lifetime } from "../../codecs/core/lifetime.ts";
import { message } from "../../codecs/core/payload.ts";
import { protobufSerializer } from "../../codecs/formats/protobuf/serializer.ts";
import { decodeNote, demoSchema, encodeNote, grpcJsClient, metadataOf, plainNote } from "./grpc-js.ts";
import { transportTo } from "./peers.ts";

const kindOf = (path) => demoSchema.methodsByName.get(path).kind;
const headersOf = ({ id, timeoutMs, headers }) => ({
  "x-case": id,
  ...headers,
  ...(timeoutMs && { "trpc-timeout": timeoutMs }),
});

async function outcomeOf(replies, statusOf) {
  const notes = [];
  try {
    for await (const note of await replies()) notes.push(plainNote(note));
    return { notes, status: "OK" };
  } catch (error) {
    return { notes, status: error.name === "AbortError" ? "CANCELLED" : statusOf(error) };
  }
}

function grpcJs({ port, path, notes, id, headers, timeoutMs, signal }) {
  const options = timeoutMs ? { deadline: Date.now() + timeoutMs } : {};
  const call = grpcJsClient(port).makeBidiStreamRequest(
    path,
    encodeNote,
    decodeNote,
    metadataOf(headersOf({ id, headers })),
    options,
  );
  signal.onabort = () => call.cancel();
  for (const note of notes) call.write(note);
  call.end();
  const received = [];
  call.on("data", (note) => received.push(note)).on("error", () => undefined);
  return new Promise((resolve) =>
    call.on("status", ({ code }) => setImmediate(resolve, { notes: received, status: GrpcStatus[code] })),
  );
}

const viaConnectEs =
  (createTransport, options) =>
  ({ port, path, notes, id, headers, timeoutMs, signal }) => {
    const { descriptor, kind } = demoSchema.methodsByName.get(path);
    const method = createClient(
      descriptor.parent,
      createTransport({ baseUrl: `http://127.0.0.1:${port}`, ...options }),
    )[descriptor.localName];
    async function* all() {
      yield* notes;
    }
    const result = () =>
      method(/client|bidi/.test(kind) ? all() : notes[0], { headers: headersOf({ id, headers }), timeoutMs, signal });
    const name = ({ code }) =>
      Code[code]
        .replace(/(?<=.)[A-Z]/g, "_$&")
        .toUpperCase()
        .replace("CANCELED", "CANCELLED");
    return outcomeOf(async () => (/server|bidi/.test(kind) ? result() : [await result()]), name);
  };

/** The rest have no client library: their formats are a few lines each. */
const overHttp = (prepare, read) => (call) =>
  outcomeOf(
    async function* () {
      const { port, path, signal } = call;
      const { query = "", headers, body } = prepare(call);
      const outgoing = request({
        host: "127.0.0.1",
        port,
        path: path + query,
        method: body === undefined ? "GET" : "POST",
        agent: false,
        signal,
        headers: { ...headersOf(call), ...headers },
      });
      const [response] = await once(outgoing.end(body), "response");
      outgoing.on("error", () => undefined);
      yield* read(response, signal);
    },
    (error) => error.status ?? (call.signal.aborted ? "CANCELLED" : error.message),
  );

async function* readText(response) {
  let event = "";
  for await (const line of createInterface(response)) {
    if (line.startsWith("event: ")) event = line.slice(7);
    if (!/^(data: )?\{/.test(line) || event === "end") continue;
    const json = JSON.parse(line.replace("data: ", ""));
    if (response.statusCode !== 200 || event === "error" || json.error) throw json.error ?? json;
    yield json.result ?? json;
  }
}

const ndjson = ({ notes }) => ({
  headers: { "content-type": "application/x-ndjson" },
  body: notes.map((note) => JSON.stringify(note)).join("\n"),
});
const sse = ({ notes, path }) => {
  const { headers, body } = /client|bidi/.test(kindOf(path)) ? ndjson({ notes }) : {};
  return {
    query: body ? "" : `?${new URLSearchParams(notes[0])}`,
    body,
    headers: { ...headers, accept: "text/event-stream" },
  };
};

function webText({ notes }) {
  const frame = (bytes) => Buffer.concat([Buffer.of(0, 0, 0, 0, bytes.length), bytes]).toString("base64");
  return { headers: { "content-type": "application/grpc-web-text" }, body: notes.map(encodeNote).map(frame).join("") };
}

async function* readWebText(response) {
  let text = "";
  for await (const chunk of response) text += chunk;
  let bytes = Buffer.concat(text.split(/=+/).map((piece) => Buffer.from(piece, "base64")));
  for (; bytes[0] === 0; bytes = bytes.subarray(5 + bytes.readUInt32BE(1)))
    yield decodeNote(bytes.subarray(5, 5 + bytes.readUInt32BE(1)));
  const code = Number(response.headers["grpc-status"] ?? /grpc-status: (\d+)/.exec(bytes.toString("latin1", 5))[1]);
  if (code !== 0) throw { status: GrpcStatus[code] };
}

const webSocket = (binary) => (call) =>
  outcomeOf(
    async function* () {
      const { port, path, notes, signal } = call;
      const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, { headers: headersOf(call) });
      signal.onabort = () => socket.close();
      const closed = new Promise((resolve) => socket.on("close", (...args) => resolve(args)));
      const frames = on(socket, "message", { close: ["close"] });
      socket.on("unexpected-response", (_, response) =>
        response.once("data", (body) => socket.emit("error", JSON.parse(body))),
      );
      socket.on("open", () => {
        for (const note of notes) socket.send(binary ? encodeNote(note) : JSON.stringify(note));
        socket.send("");
      });
      for await (const [data, isBinary] of frames)
        yield isBinary === binary ? (binary ? decodeNote(data) : JSON.parse(data)) : { text: "wrong kind of frame" };
      const [code, reason] = await closed;
      if (code !== 1000) throw signal.aborted ? { status: "CANCELLED" } : JSON.parse(reason);
    },
    ({ status }) => status,
  );

/** Node has no other tRPC client than ours. The interop suite runs Go's. */
function trpc({ trpcPort, path, notes, id, headers, timeoutMs, signal }) {
  const transport = transportTo("trpc", trpcPort);
  const lifetime = new Lifetime();
  lifetime.limit(timeoutMs ?? 0, 101);
  signal.onabort = () => lifetime.abort(callerLeft());
  const entries = Object.entries(headersOf({ id, headers })).map(([key, value]) => [key, Buffer.from(value)]);
  const outbound = { path, envelope: { ...NO_ENVELOPE, metadata: new Map(entries) } };
  const messages = notes.map((note) => message(encodeNote(note), protobufSerializer));
  return outcomeOf(
    async function* () {
      const isUnary = kindOf(path) === "unary";
      const reply = await (isUnary
        ? transport.unary(lifetime, outbound, messages[0])
        : transport.stream(lifetime, outbound, { serializer: protobufSerializer, messages }));
      for await (const { bytes } of isUnary ? [reply.payload] : reply.messages) yield decodeNote(bytes);
    },
    ({ status }) => status,
  );
}

const ALL = ["unary", "server_streaming", "client_streaming", "bidi_streaming"];
const IN_BROWSERS = ALL.slice(0, 2);

/** With the kinds that each client is able to make. */
export const CALLERS = {
  "JSON and NDJSON": [overHttp(ndjson, readText), ALL],
  SSE: [overHttp(sse, readText), ALL],
  "WebSocket, JSON": [webSocket(false), ALL],
  "WebSocket, protobuf": [webSocket(true), ALL],
  gRPC: [grpcJs, ALL],
  "gRPC-Web": [viaConnectEs(connectNode.createGrpcWebTransport, { httpVersion: "2" }), ALL],
  "gRPC-Web by fetch": [viaConnectEs(connectWeb.createGrpcWebTransport, {}), IN_BROWSERS],
  "gRPC-Web text": [overHttp(webText, readWebText), ALL],
  "Connect, protobuf": [viaConnectEs(connectNode.createConnectTransport, { httpVersion: "2" }), ALL],
  "Connect, JSON by fetch": [viaConnectEs(connectWeb.createConnectTransport, {}), IN_BROWSERS],
  tRPC: [trpc, ALL],
};
