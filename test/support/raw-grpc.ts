import { createServer } from "node:http2";
import { listening, transportTo, unaryClient } from "./peers.ts";

export function answer(stream, body, headers = {}) {
  stream.respond({ "content-type": "application/grpc", ...headers }, { waitForTrailers: true });
  stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).end(body);
}

/** An HTTP/2 server that does whatever `onStream` says. */
export async function rawBackend(onStream, options = {}, whenDone = undefined) {
  const server = createServer(options).on("stream", (stream, headers) =>
    onStream(
      stream.on("error", () => undefined),
      headers,
    ),
  );
  return listening(
    server.on("sessionError", () => undefined),
    0,
    whenDone,
  );
}

export const callerOf = ({ port }, options) => unaryClient(transportTo("grpc", port, options));
