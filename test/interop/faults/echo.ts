// Backends that return what they get. A note with the text `fail …` comes back as an error with that text.
import { once } from "node:events";
import { createServer } from "node:http";
import { unaryReply } from "../../../codecs/core/call.ts";
import { BridgeError } from "../../../codecs/core/error.ts";
import { builtInRegistry } from "../../../src/api/built-in-codecs.ts";

export const PROTOCOLS = ["trpc", "grpc", "fasthttp"];

const formats = builtInRegistry();
const quiet = () => undefined;
const LIMITS = {
  maxRequestBytes: 2 ** 20,
  maxHeaderBytes: 2 ** 16,
  idleMs: 60_000,
  forwardHeaders: [],
  trustedProxies: [],
};

async function echo(call) {
  const metadata = new Map();
  if (call.path.endsWith("/Chat"))
    return { kind: "stream", metadata, messages: call.messages().messages, trailers: () => metadata };
  const request = await call.message();
  const [failure] = /fail call-\d+\./.exec(request.bytes.toString("latin1", 0, 40)) ?? [];
  if (failure) throw new BridgeError(41, failure, { fault: "caller" });
  return unaryReply(request);
}

export async function startEcho(protocol, port = 0) {
  if (protocol !== "fasthttp") {
    const options = { ...LIMITS, address: { host: "127.0.0.1", port } };
    const log = { debug: quiet, info: quiet, warn: quiet, error: quiet };
    const listener = await formats.fronts
      .get(protocol === "grpc" ? "http" : protocol)
      .listen(options, echo, { formats, log });
    return { port: listener.address.port, stop: () => listener.close(0) };
  }
  const server = createServer({ keepAliveTimeout: LIMITS.idleMs }, (request, response) => {
    const chunks = [];
    request.on("data", (chunk) => chunks.push(chunk));
    request.on("end", () => response.setHeader("content-type", "application/json").end(Buffer.concat(chunks)));
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return { port: server.address().port, stop: () => server.close().closeAllConnections() };
}
