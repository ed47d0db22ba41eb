// One call in each protocol. Each gives every byte that came back, whatever the outcome.
import { once } from "node:events";
import { connect } from "node:http2";
import { WebSocket } from "ws";
import { NO_ENVELOPE } from "../../../codecs/core/call.ts";
import { Lifetime } from "../../../codecs/core/lifetime.ts";
import { message } from "../../../codecs/core/payload.ts";
import { protobufSerializer } from "../../../codecs/formats/protobuf/serializer.ts";
import { send } from "../../support/gateway.ts";

function framed(bytes) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, bytes]);
}

const overHttp = (headersOf, bodyOf) => async (call) => {
  const { port, path, verb = "post", host, headers } = call;
  const body = verb === "post" ? bodyOf(call) : undefined;
  const reply = await send(port, path, {
    method: verb.toUpperCase(),
    headers: { host, ...headers, ...headersOf(call) },
    body,
  });
  return [...reply.rawHeaders, reply.bytes];
};

const typed = (type, more) => () => ({ "content-type": type, ...more });

async function grpc({ port, path, host, headers, binary }) {
  const session = connect(`http://127.0.0.1:${port}`);
  const stream = session.request({
    ":method": "POST",
    ":path": path,
    ":authority": host,
    "content-type": "application/grpc",
    ...headers,
  });
  const parts = [];
  for (const event of ["response", "trailers"]) stream.on(event, (head) => parts.push(...Object.values(head).flat()));
  await once(stream.on("data", (chunk) => parts.push(chunk)).end(framed(binary)), "close");
  session.close();
  return parts;
}

function webSocket({ port, path, verb, host, headers, binary }) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, { headers: { host, ...headers } });
  const parts = [];
  return new Promise((resolve) => {
    socket.on("open", () => verb === undefined && socket.send(binary));
    socket.on("message", (data) => parts.push(data));
    socket.on("error", () => undefined).on("close", (_, reason) => resolve([...parts, reason]));
  });
}

async function trpc({ transport, path, host, headers, binary, streams }) {
  const metadata = new Map(Object.entries(headers).map(([key, value]) => [key, Buffer.from(value)]));
  const outbound = { path, envelope: { ...NO_ENVELOPE, callee: host, metadata } };
  const [lifetime, request, parts] = [new Lifetime(), message(binary, protobufSerializer), []];
  try {
    const reply = await (streams
      ? transport.stream(lifetime, outbound, { serializer: protobufSerializer, messages: [request] })
      : transport.unary(lifetime, outbound, request));
    for await (const { bytes } of streams ? reply.messages : [reply.payload]) parts.push(bytes);
    parts.push(...reply.metadata.values());
  } catch (error) {
    parts.push(error.message, ...error.allMetadata.values());
  }
  lifetime.finish();
  return parts;
}

const PLAIN = {
  JSON: overHttp(typed("application/json"), ({ json }) => json),
  protobuf: overHttp(typed("application/x-protobuf"), ({ binary }) => binary),
  SSE: overHttp(typed("application/json", { accept: "text/event-stream" }), ({ json }) => json),
};

const RPC = {
  gRPC: grpc,
  "gRPC-Web": overHttp(typed("application/grpc-web"), ({ binary }) => framed(binary)),
  Connect: overHttp(
    ({ streams }) => ({
      "content-type": streams ? "application/connect+json" : "application/json",
      "connect-protocol-version": "1",
    }),
    ({ streams, json }) => (streams ? framed(json) : json),
  ),
  tRPC: trpc,
};

/** The protocols that can come to a door. A REST rule is for plain HTTP, and a WebSocket opens with a GET. */
export function knockersAt({ verb }) {
  return Object.entries({
    ...PLAIN,
    ...(verb === undefined && RPC),
    ...((verb ?? "get") === "get" && { WebSocket: webSocket }),
  });
}
