import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { DEMO_PROTOS, dataPath, folderWith, ORDER } from "../../support/files.ts";
import { client, configText, demoBackend, PROBE, route, run, STREAMS, send } from "../../support/gateway.ts";
import { scriptedBackend, unusedPort } from "../../support/peers.ts";
import { BIN, startProcess } from "../../support/process.ts";

const recorded = ["-conf", "trpc_go.yaml", "-router=router.yaml"];
const inRecording = {
  cwd: dataPath("routing"),
  env: { ...process.env, GATEWAY_PORT: "80", A_PORT: "1", B_PORT: "2", C_PORT: "3" },
};
const jsonOf = async (args, options) => JSON.parse((await run([...args, "--json"], options)).stdout);

test("check", async () => {
  expect(await run(["check", ...recorded], inRecording)).toEqual({
    code: 0,
    stdout: "OK: 20 routes, 0 warnings\n",
    stderr: "",
  });
  const cwd = folderWith({ "bad.yaml": "router:\n  - method: /a\n    hots: a\n" });
  const { code, stderr } = await run(["check", "--router", "bad.yaml"], { cwd });
  expect([code, stderr.trim().split("\n")]).toEqual([
    1,
    [
      expect.stringMatching(/^bad.yaml:3:5: warning: .*"host"/),
      expect.stringMatching(/^bad.yaml:2:5: a route needs a backend/),
    ],
  ]);
  expect(await jsonOf(["check", "--router", "bad.yaml"], { cwd })).toMatchObject({
    ok: false,
    errors: [{ file: "bad.yaml", line: 2 }],
    warnings: [{ line: 3 }],
  });
});

test("routes", async () => {
  expect((await run(["routes", "--proto", DEMO_PROTOS])).stdout).toMatch(
    /^exact +\/api\/hello +upstream \(trpc\) +\S*greeter.proto:9$/m,
  );
  expect((await jsonOf(["routes", ...recorded], inRecording))[2]).toMatchObject({
    kind: "prefix",
    match: "/user/",
    targets: [{ service: "c", protocol: "fasthttp" }],
    file: "router.yaml",
    line: 4,
  });
});

test("explain", async () => {
  expect(
    (await run(["explain", ...recorded, "-H", "host: r.example.com", "/user/info"], inRecording)).stdout,
  ).toBe(`request  GET r.example.com/user/info
route    none, so the answer has trpc-ret 1002
lost     exact /user/info (router.yaml:2): it serves f.example.com, not r.example.com
lost     exact /user/info (router.yaml:3): it serves w.example.com, w.example.com:8443, not r.example.com
lost     prefix /user/ (router.yaml:4): the exact route /user/info comes first, and there is no falling back
         the other routes (17) do not match the path
`);
  const ruled = await jsonOf(["explain", ...recorded, "-X", "PUT", "http://gw/rule?devid=d1&appver=9"], inRecording);
  expect([ruled.route.line, ruled.lost[0].reason]).toEqual([18, 'its rule does not hold: appver >= 660 fails for "9"']);
  expect((await jsonOf(["explain", ...recorded, "gw/split?devid=alpha"], inRecording)).targets).toMatchObject([
    { service: "c", share: 1, path: "/canary" },
  ]);
});

test("a bad start says why, with no stack trace", async () => {
  const { port } = await scriptedBackend();
  const upstream = ["--upstream", "trpc://127.0.0.1:1"];
  for (const [args, message] of [
    [[], "there is no trpc_go.yaml here"],
    [["--conf", "nope.yaml"], "nope.yaml: there is no such file"],
    [["--proto", DEMO_PROTOS], "--proto: name the backend"],
    [["--upstream", "127.0.0.1:1"], "--upstream: expected trpc://HOST:PORT"],
    [[...upstream, "--listen", "here:there"], "--listen: expected HOST:PORT"],
    [[...upstream, "--timeout", "soon"], "--timeout: "],
    [[...upstream, "--listen", `127.0.0.1:${port}`], "another program has that port"],
  ]) {
    const { code, stderr } = await run(args, { cwd: folderWith() });
    expect([code, stderr.trim().split("\n")]).toEqual([1, [expect.stringContaining(message)]]);
  }
});

test("log writers: each has its level and format, and a caller's text cannot start a line", async () => {
  const backend = await demoBackend("trpc");
  const writers = [
    { writer: "console" },
    {
      writer: "file",
      level: "info",
      formatter: "json",
      formatter_config: { message_key: "text" },
      writer_config: { filename: "log/trpc.log" },
    },
  ];
  const cwd = folderWith({
    "trpc_go.yaml": configText({
      router: [route("/", "a")],
      client: [client("a", "trpc", backend.port)],
      plugins: { log: { default: writers } },
    }),
  });
  const gateway = await startProcess(process.execPath, [BIN], (lines) => lines.at(-1).includes("ready"), { cwd });
  onTestFinished(() => gateway.stop());
  await send(Number(/1:(\d+)/.exec(gateway.lines[0].split("address")[1])[1]), `${PROBE}/Fail`, {
    body: { code: 1, message: "a\nINFO: \x1b[2J" },
  });
  await expect
    .poll(() => gateway.lines.slice(-2))
    .toEqual([
      expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} DEBUG: a$/),
      expect.stringMatching(/^ +INFO: \uFFFD\[2J/),
    ]);
  expect(
    readFileSync(join(cwd, "log/trpc.log"), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([{ L: "INFO", text: "listening" }, { text: "ready" }]);
});

describe.each(["trpc", "grpc"])("call %s://", async (protocol) => {
  const backend = await demoBackend(protocol, afterAll);
  const schema = protocol === "trpc" ? ["--proto", DEMO_PROTOS] : [];
  const call = (path, args, options) =>
    run(["call", `${protocol}://127.0.0.1:${backend.port}${path}`, ...schema, ...args], options);

  test("all four kinds", async () => {
    expect(await call(`${PROBE}/EchoOrder`, ["-d", `@${dataPath("order.json")}`])).toEqual({
      code: 0,
      stdout: `${ORDER}\n`,
      stderr: "",
    });
    expect((await call(`${STREAMS}/Count`, ["-d", '{"count":2}', "--json-preset", "standard"])).stdout).toBe(
      '{"count":1}\n{"count":2}\n',
    );
    expect((await call(`${STREAMS}/Sum`, ["-d", '{"count":1} {"count":2}', "-d", '{"text":"a"}'])).stdout).toBe(
      '{"text":"a","count":3}\n',
    );
    expect((await call(`${STREAMS}/Chat`, ["-d", "@-"], { input: '{"text":"a"}\n{"count":1}' })).stdout).toBe(
      '{"text":"a","count":0}\n{"text":"","count":1}\n',
    );
  });

  test("metadata, and failures", async () => {
    expect(JSON.parse((await call(`${PROBE}/Inspect`, ["-H", "tenant: blue"])).stdout).trans_info).toEqual({
      tenant: "Ymx1ZQ==",
    });
    expect(await call(`${PROBE}/Fail`, ["-d", '{"code":7}'])).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining('"code":7'),
    });
    expect(await call(`${PROBE}/Eco`, [])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`did you mean "${PROBE}/Echo"`),
    });
    expect(await run(["call", `${protocol}://127.0.0.1:${await unusedPort()}${PROBE}/Echo`, ...schema])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("UNAVAILABLE"),
    });
  });
});
