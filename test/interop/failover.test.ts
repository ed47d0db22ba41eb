import { Agent } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { client, exposed, PROBE, route, serveConfig } from "../support/gateway.ts";
import { startServer } from "../support/process.ts";
import { eventually, logged } from "../support/upstream.ts";

const CALLERS = 32;
const DEMO = `import { startDemoBackend } from "./dist/src/demo/backend.js";
  const [protocol, port] = process.argv.slice(1);
  const { address } = await startDemoBackend(protocol, { host: "127.0.0.1", port: Number(port) }, console);
  console.log("listening on", address.port);`;
// Its reply is one write: one that is cut off after its head has been relayed cannot be sent again.
const HTTP = `import { createServer } from "node:http";
  const server = createServer((request, response) => request.resume().on("end", () => response.end("x")));
  server.listen(Number(process.argv[2]), "127.0.0.1", () => console.log("listening on", server.address().port));`;

async function backend(protocol, port = 0) {
  const script = protocol === "fasthttp" ? HTTP : DEMO;
  const started = await startServer(process.execPath, ["--input-type=module", "-e", script, protocol, String(port)]);
  onTestFinished(() => started.stop());
  return started;
}

describe.each(["trpc", "grpc", "fasthttp"])("one of three %s backends is killed under load", (protocol) => {
  test.each([
    ["only calls in flight on it fail", false],
    ["no idempotent call fails", true],
  ])("%s, and it is used again when it returns", async (_, idempotent) => {
    const backends = await Promise.all([0, 0, 0].map(() => backend(protocol)));
    const target = `ip://${backends.map(({ port }) => `127.0.0.1:${port}`)}`;
    const isHttp = protocol === "fasthttp";
    const gateway = await serveConfig({
      client: [client("a", protocol, 0, { target, idempotent, ...(isHttp ? {} : exposed) })],
      router: isHttp ? [route("/", "a")] : [],
    });
    const agent = new Agent({ keepAlive: true });
    const failures = [];
    let [calls, isOver] = [0, false];
    const callers = Array.from({ length: CALLERS }, async () => {
      while (!isOver) {
        const number = ++calls;
        const { status, headers } = await gateway.send(`${PROBE}/Echo`, { body: { text: "x" }, agent });
        if (status !== 200) failures.push({ number, code: headers["trpc-ret"] });
      }
    });
    const moreCalls = (count, from = calls) => eventually(() => expect(calls).toBeGreaterThan(from + count));
    let callsAtDeath;
    try {
      await moreCalls(1000);
      await backends[0].stop("SIGKILL");
      callsAtDeath = calls;
      await moreCalls(2000);
      expect(logged(gateway, "breaker opened")).toHaveLength(1);
      await backend(protocol, backends[0].port);
      await eventually(() => expect(logged(gateway, "breaker closed")).toHaveLength(1));
    } finally {
      isOver = true;
      await Promise.all(callers);
      agent.destroy();
    }
    expect(failures.length).toBeLessThanOrEqual(idempotent ? 0 : CALLERS);
    // The gateway learns of the death a moment after this process does.
    expect(failures.filter(({ number, code }) => code !== "141" || number > callsAtDeath + CALLERS)).toEqual([]);
  });
});
