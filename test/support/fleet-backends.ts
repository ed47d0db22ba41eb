// Backends that record each call under its x-case metadata, and act on the text of its notes.
import { buffer } from "node:stream/consumers";
import { unaryReply } from "../../codecs/core/call.ts";
import { BridgeError } from "../../codecs/core/error.ts";
import { message } from "../../codecs/core/payload.ts";
import { protobufSerializer } from "../../codecs/formats/protobuf/serializer.ts";
import { PROBE, STREAMS } from "./gateway.ts";
import { decodeNote, encodeNote, grpcJsBackend, plainNote } from "./grpc-js.ts";
import { httpBackend } from "./http-backend.ts";
import { context, LOOPBACK, registry } from "./peers.ts";

export const PATHS = {
  unary: `${PROBE}/Echo`,
  server_streaming: `${STREAMS}/Count`,
  client_streaming: `${STREAMS}/Sum`,
  bidi_streaming: `${STREAMS}/Chat`,
};
export const seen = new Map();

/** A stream of replies gets every note back; a single reply is the last one. "fail" and "hang" then decide the end. */
function record(metadata, path, notes, hasDeadline) {
  const trace = { traceparent: metadata.traceparent?.toString(), tracestate: metadata.tracestate?.toString() };
  const entry = { path, notes, hasDeadline, trace, cancelled: false };
  seen.set(String(metadata["x-case"]), entry);
  const ending = notes[0].text;
  const streams = /Count|Chat/.test(path);
  return { entry, ending, streams, replies: streams ? notes : ending === "ok" ? notes.slice(-1) : [] };
}

async function gather(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

async function grpc(whenDone) {
  const handler = (path) => (call) => {
    const notes = [];
    call
      .on("data", (note) => notes.push(note))
      .on("end", () => {
        if (notes.length === 0) return;
        const { entry, ending, replies } = record(
          call.metadata.getMap(),
          path,
          notes,
          call.getDeadline() !== Number.POSITIVE_INFINITY,
        );
        for (const note of replies) call.write(note);
        if (ending === "hang") call.on("cancelled", () => Object.assign(entry, { cancelled: true }));
        else if (ending === "fail") call.emit("error", { code: 16, details: "who?" });
        else call.end();
      });
  };
  return grpcJsBackend(Object.fromEntries(Object.values(PATHS).map((path) => [path, ["bidi", handler(path)]])), {
    whenDone,
  });
}

/** Our own server side; the interop suite runs Go's and Java's. */
async function trpc(whenDone) {
  async function handle(call) {
    const messages = call.mode === "unary" ? [call.message()] : await gather(call.messages().messages);
    const notes = messages.map(({ bytes }) => decodeNote(bytes));
    const { entry, ending, replies } = record(
      Object.fromEntries(call.envelope.metadata),
      call.path,
      notes,
      call.lifetime.remainingMs() > 0,
    );
    async function* answer() {
      for (const note of replies) yield message(encodeNote(note), protobufSerializer);
      if (ending === "fail") throw new BridgeError(41, "who?", { fault: "caller" });
      if (ending === "hang")
        await call.lifetime.until(() => undefined).finally(() => Object.assign(entry, { cancelled: true }));
    }
    return call.mode === "unary"
      ? unaryReply((await gather(answer()))[0])
      : { kind: "stream", metadata: new Map(), messages: answer(), trailers: () => new Map() };
  }
  const listener = await registry.fronts
    .get("trpc")
    .listen({ address: LOOPBACK, maxRequestBytes: 1 << 20, idleMs: 60_000 }, handle, context);
  whenDone(() => listener.close(0));
  return listener.address;
}

const http = (failure) => (whenDone) =>
  httpBackend(async (request, response) => {
    const notes = [plainNote(JSON.parse(await buffer(request)))];
    const { entry, ending, replies } = record(request.headers, request.url, notes, "trpc-timeout" in request.headers);
    if (ending === "hang") response.on("close", () => Object.assign(entry, { cancelled: true }));
    else if (ending === "fail") response.writeHead(...failure).end();
    else response.setHeader("content-type", "application/json").end(JSON.stringify(replies[0]));
  }, whenDone);

export const BACKENDS = { grpc, trpc, fasthttp: http([401]), http: http([200, { "trpc-ret": "41" }]) };
