// Whatever becomes of the log, calls, probes and signals go on, and each line is written whole or counted.
import { constants, openSync, readFileSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { client, route } from "../support/gateway.ts";
import { eventually } from "../support/upstream.ts";
import { gatewayFromShell } from "./shell-gateway.ts";

/** Together these calls log twice what a buffer holds. */
const CALLS = 128;
const files = {
  "loud.mjs": `export default { plugins: [{ name: "loud", create: (_, { log }) => ({ before(call) {
    if (call.path === "/print") console.log("printed");
    else log.info({ text: "x".repeat(call.path === "/long" ? 65536 : 1) }, call.path);
    return { status: 200, body: "ok" };
  } }) }] };`,
};
const toFile = (filename) => ({
  log: { default: [{ writer: "file", formatter: "json", writer_config: { filename } }] },
});

describe.each([
  ["one process", undefined],
  ["workers", 2],
])("with %s", (_, workers) => {
  const start = (script, plugins) =>
    gatewayFromShell(
      script,
      {
        server: { workers },
        client: [client("web", "fasthttp", 1)],
        router: [route("/", "web", { plugins: [{ name: "loud" }] })],
        modules: ["loud.mjs"],
        plugins,
      },
      files,
    );

  async function flood(gateway) {
    for (let call = 0; call < CALLS; call++) expect((await gateway.send("/long")).text).toBe("ok");
    await eventually(async () => expect(await gateway.metric("log_lines_dropped_total")).toBeGreaterThan(0));
  }

  test.each([
    ["a socket that nobody reads", 'exec "$@"'],
    ["a pipe that nobody reads, as is standard error", 'mkfifo out; exec "$@" 1<>out 2>&1'],
    ["a pipe whose reader has gone", 'mkfifo out; true <out & exec "$@" >out 2>&1'],
    ["a full disk", 'exec "$@" >/dev/full 2>&1'],
  ])("standard output is %s", async (_, script) => {
    const gateway = await start(script);
    await flood(gateway);
    for (const path of ["/print", "/print", "/print"]) expect((await gateway.send(path)).text).toBe("ok");
    expect([(await gateway.admin("/ready")).status, await gateway.metric("worker_restarts_total")]).toEqual([200, 0]);
    gateway.child.kill("SIGTERM");
    expect(await gateway.exited).toBe(0);
  });

  test.each([
    ["standard output", 'mkfifo out; exec "$@" 1<>out', undefined],
    ["a log file that is a named pipe", 'mkfifo out; exec "$@" 3<>out', toFile("out")],
  ])("when %s is read again, the lines that came and those that were counted add up", async (_, script, plugins) => {
    const gateway = await start(script, plugins);
    await flood(gateway);
    let text = "";
    const fd = openSync(join(gateway.folder, "out"), constants.O_RDONLY | constants.O_NONBLOCK);
    const reader = new Socket({ fd, writable: false }).on("data", (chunk) => {
      text += chunk;
    });
    onTestFinished(() => reader.destroy());
    await eventually(async () => {
      const records = text
        .trimEnd()
        .split("\n")
        .map((line) => JSON.parse(line));
      const dropped = await gateway.metric("log_lines_dropped_total");
      expect(records.filter((record) => record.text).length + dropped).toBe(CALLS);
      expect(records.reduce((sum, { lines = 0 }) => sum + lines, 0)).toBe(dropped);
    });
    expect(gateway.errors).toContain("so lines are dropped");
  });

  test("lines that still wait at the exit are counted on standard error", async () => {
    const gateway = await start('mkfifo out; exec "$@" 1<>out');
    for (let call = 0; call < 8; call++) await gateway.send("/long");
    gateway.child.kill("SIGTERM");
    expect(await gateway.exited).toBe(0);
    await eventually(() => expect(gateway.errors).toContain("the log stdout has lost 9 lines"));
  });

  test("a log file that cannot grow is written again once it has been removed", async () => {
    const gateway = await start('ulimit -f 256; exec "$@"', toFile("all.log"));
    const file = join(gateway.folder, "all.log");
    await flood(gateway);
    expect(gateway.errors).toMatch(/cannot write the log .*all\.log.*EFBIG/);
    // Long lines that are still on their way from a worker would fill the next file too.
    const written = () => readFileSync(file, "utf8").split('x"}\n').length - 1;
    await eventually(async () => expect(written() + (await gateway.metric("log_lines_dropped_total"))).toBe(CALLS));
    rmSync(file);
    await eventually(async () => {
      await gateway.send("/short");
      expect(readFileSync(file, "utf8")).toMatch(/"M":"\/short"/);
    });
    await gateway.send("/last");
    gateway.child.kill("SIGTERM");
    expect(await gateway.exited).toBe(0);
    expect(readFileSync(file, "utf8")).toMatch(/log lines were dropped: EFBIG.*"M":"\/last"/s);
  });
});
