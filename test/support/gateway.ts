import { execFile } from "node:child_process";
import { request } from "node:http";
import { request as requestSecurely } from "node:https";
import { join } from "node:path";
import { buffer, text as textOf } from "node:stream/consumers";
import { dump } from "js-yaml";
import { onTestFinished } from "vitest";
import { startDemoBackend } from "../../src/demo/backend.ts";
import { DEMO_PROTOS, folderWith } from "./files.ts";
import { LOOPBACK, silentLog } from "./peers.ts";
import { BIN, startProcess, untilReady } from "./process.ts";
import { mayBeWarm, startWarm } from "./warm.ts";

const RUN_MS = 20_000;

export const PROBE = "/trpc.demo.probe.Probe";
export const STREAMS = "/trpc.demo.probe.ProbeStream";

/**
 * Runs the built executable until the test ends, or until `whenDone` says.
 * A test of the process itself, as of its memory or of what it loads on first use, passes `fresh: true`.
 */
export async function serve(args, { whenDone = onTestFinished, ...options } = {}) {
  const isReady = (lines) => lines.at(-1).includes('"msg":"ready"');
  const warm = mayBeWarm(options) ? startWarm(args, options) : undefined;
  const running = await (warm
    ? untilReady(BIN, warm, isReady)
    : startProcess(process.execPath, [BIN, ...args], isReady, options));
  whenDone(() => (warm ? warm.release() : running.stop()));
  const logs = () => running.lines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
  const ports = logs().flatMap(({ address }) => (address ? [Number(address.split(":").at(-1))] : []));
  return { ...running, logs, ports, port: ports[0], send: (path, options) => send(ports[0], path, options) };
}

export const serveFlags = (upstream, more = [], options = {}) =>
  serve(["--proto", DEMO_PROTOS, "--upstream", upstream, "--listen", "127.0.0.1:0", ...more], options);

/** One file with both halves. `listener` is merged into a plain HTTP listener on a free port. */
export function configText({ listener = {}, listeners = [listener], ...rest }) {
  const service = listeners.map((each) => ({ protocol: "http", ip: "127.0.0.1", port: 0, ...each }));
  return dump({ server: { service }, ...rest }, { skipInvalid: true });
}

export async function serveConfig(config, { files = {}, ...options } = {}) {
  const folder = folderWith({ "gateway.yaml": configText(config), ...files });
  const file = join(folder, "gateway.yaml");
  return { ...(await serve(["--conf", file], options)), folder, file };
}

export const client = (name, protocol, port, more = {}) => ({
  name,
  protocol,
  target: `ip://127.0.0.1:${port}`,
  ...more,
});
export const route = (method, service, more = {}) => ({ method, target_service: [{ service }], ...more });
export const matching = (match, service, more = {}) => ({ match, target_service: [{ service }], ...more });
export const exposed = { proto: { paths: [DEMO_PROTOS] }, expose: true };

export async function demoBackend(protocol, whenDone = onTestFinished, port = 0) {
  const listener = await startDemoBackend(protocol, { ...LOOPBACK, port }, silentLog);
  whenDone(() => listener.close(0));
  return { port: listener.address.port, stop: () => listener.close(0) };
}

/** Sends the path exactly as written. An object as `body` goes as JSON. */
export function send(
  port,
  path,
  { body, headers = {}, method = body === undefined ? "GET" : "POST", tls, agent = false } = {},
) {
  const isJson = body !== undefined && body.constructor === Object;
  const options = {
    host: "127.0.0.1",
    port,
    path,
    method,
    agent,
    headers: isJson ? { "content-type": "application/json", ...headers } : headers,
    ...tls,
  };
  return new Promise((resolve, reject) => {
    const outgoing = (tls ? requestSecurely : request)(options, (response) => {
      const { socket } = response;
      const certificate = socket.getPeerCertificate?.();
      buffer(response).then((bytes) => {
        const { statusCode: status, headers, rawHeaders, trailers } = response;
        const text = bytes.toString();
        resolve({
          status,
          headers,
          rawHeaders,
          trailers,
          bytes,
          text,
          certificate,
          json: /^[{[]/.test(text) && headers["content-type"] === "application/json" ? JSON.parse(text) : undefined,
        });
      }, reject);
    });
    outgoing.on("error", reject).end(isJson ? JSON.stringify(body) : body);
  });
}

/** Runs a command of the built executable to its end. */
export function run(args, { input = "", ...options } = {}) {
  if (input === "" && mayBeWarm(options)) return runWarm(args, options);
  return new Promise((resolve) => {
    const child = execFile(
      process.execPath,
      [BIN, ...args],
      { timeout: RUN_MS, maxBuffer: 1 << 26, ...options },
      (error, stdout, stderr) => resolve({ code: error?.code ?? (error ? "killed" : 0), stdout, stderr }),
    );
    child.stdin.on("error", () => undefined).end(input);
  });
}

async function runWarm(args, options) {
  const warm = startWarm(args, options);
  const timer = setTimeout(warm.kill, RUN_MS);
  const [code, stdout, stderr] = await Promise.all([warm.ended, textOf(warm.stdout), textOf(warm.stderr)]);
  clearTimeout(timer);
  return { code: code ?? "killed", stdout, stderr };
}
