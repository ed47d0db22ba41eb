import { WebSocket } from "ws";
import { folderWith } from "../../support/files.ts";
import { client, configText, route, run } from "../../support/gateway.ts";

/** A route with one plugin. */
export const via = (path, service, name, props, more = {}) =>
  route(path, service, { plugins: [{ name, props }], ...more });

/** Headers that tell a backend of `scripted` what to answer. */
export const asking = (reply) => ({ "x-reply": encodeURIComponent(JSON.stringify(reply)) });

/** Answers with the status, headers and body that a request asks for, and leaves other requests to `otherwise`. */
export const scripted = (otherwise) => (request, response) => {
  if (request.headers["x-reply"] === undefined) return otherwise(request, response);
  const { status = 200, headers, body = "" } = JSON.parse(decodeURIComponent(request.headers["x-reply"]));
  const length = Buffer.byteLength(body);
  response.writeHead(status, { "content-type": "application/json", "content-length": length, ...headers }).end(body);
};

/** What `check` says of one route for each `[name, props]`: its exit code, and a line for each problem. */
export async function checked(entries) {
  const router = entries.map(([name, props, more], index) => via(`/${index}`, "web", name, props, more));
  const cwd = folderWith({ "gateway.yaml": configText({ client: [client("web", "fasthttp", 1)], router }) });
  const { code, stderr } = await run(["check", "--conf", "gateway.yaml"], { cwd });
  return { code, lines: stderr.split("\n").filter((line) => /gateway\.yaml:\d+:\d+/.test(line)) };
}

/** The first frame that comes back, or the status with which the handshake is refused. */
export function overWebSocket(port, path, { frame, ...options } = {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, options);
  return new Promise((resolve, reject) => {
    socket.on("open", () => frame && socket.send(frame));
    socket.on("message", (data) => resolve(String(data)));
    socket.on("unexpected-response", (_, { statusCode }) => resolve(statusCode));
    socket.on("error", reject).on("close", (code, reason) => reject(new Error(`${code} ${reason}`)));
  }).finally(() => socket.terminate());
}
