import { mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { DEMO_PROTOS, folderWith, NOTE } from "../../support/files.ts";
import { client, configText, demoBackend, exposed, PROBE, route, serve, serveConfig } from "../../support/gateway.ts";
import { httpBackend, mirror } from "../../support/http-backend.ts";
import { scriptedBackend } from "../../support/peers.ts";

const eventually = (read) => expect.poll(read, { timeout: 8000 });

async function twoBackends() {
  const [a, b] = [await httpBackend(mirror("a")), await httpBackend(mirror("b"))];
  const config = (name) => ({ router: [route("/", "web")], client: [client("web", "fasthttp", { a, b }[name].port)] });
  return { config, text: (name) => configText(config(name)) };
}

test("a save in place, a rename-save, and bad files between them", async () => {
  const { config, text } = await twoBackends();
  const { file, send, logs } = await serveConfig(config("a"));
  const served = async () => (await send("/")).json.service;
  writeFileSync(file, text("b"));
  await eventually(served).toBe("b");
  for (const [bad, cause] of [
    ["router: [", "not valid YAML"],
    [text("a").split("client:")[0], 'no client named "web"'],
    ["", "no routes"],
  ]) {
    writeFileSync(file, bad);
    await eventually(() => logs().at(-1)).toMatchObject({ level: "error", msg: expect.stringContaining(cause) });
    expect(await served()).toBe("b");
  }
  writeFileSync(`${file}.tmp`, text("a"));
  renameSync(`${file}.tmp`, file);
  await eventually(served).toBe("a");
});

test("Kubernetes' swap of a symlinked folder", async () => {
  const { text } = await twoBackends();
  const folder = folderWith({ "..v1/gateway.yaml": text("a"), "..v2/gateway.yaml": text("b") });
  symlinkSync("..v1", join(folder, "..data"));
  symlinkSync("..data/gateway.yaml", join(folder, "gateway.yaml"));
  const { send } = await serve(["--conf", join(folder, "gateway.yaml")]);
  symlinkSync("..v2", join(folder, "..next"));
  renameSync(join(folder, "..next"), join(folder, "..data"));
  await eventually(async () => (await send("/")).json.service).toBe("b");
});

test("a new file in a new router.d, and a changed and a new .proto file", async () => {
  const backend = await demoBackend("trpc");
  const probe = readFileSync(join(DEMO_PROTOS, "probe.proto"), "utf8");
  const router = `client: [{name: demo, target: "ip://127.0.0.1:${backend.port}", proto: {paths: [api]}, expose: true}]`;
  const folder = folderWith({ "router.yaml": router, "api/probe.proto": probe });
  const { send } = await serve(["--router", join(folder, "router.yaml"), "--listen", "127.0.0.1:0"]);
  const status = (path) => async () => (await send(path)).status;
  mkdirSync(join(folder, "router.d"));
  writeFileSync(
    join(folder, "router.d/more.yaml"),
    `router: [{method: /more, rewrite: ${PROBE}/Echo, target_service: [{service: demo}]}]`,
  );
  await eventually(status("/more")).toBe(200);
  writeFileSync(join(folder, "api/probe.proto"), probe.replace("returns (Note);", "returns (Note); //@alias=/echo"));
  await eventually(status("/echo")).toBe(200);
  writeFileSync(join(folder, "api/greeter.proto"), readFileSync(join(DEMO_PROTOS, "greeter.proto")));
  await eventually(status("/api/hello")).toBe(200);
});

test("a call in flight finishes on the old table, whose connections then close", async () => {
  const [old, next] = [await scriptedBackend(() => undefined), await scriptedBackend()];
  const config = ({ port }) => ({ client: [client("demo", "trpc", port, exposed)] });
  const { file, send, logs } = await serveConfig(config(old));
  const inFlight = send(`${PROBE}/Echo`, { body: NOTE });
  await vi.waitFor(() => expect(old.requests).toHaveLength(1));
  writeFileSync(file, configText(config(next)));
  await eventually(
    async () =>
      logs().at(-1).msg === "reloaded" && (await send(`${PROBE}/Echo`, { headers: { "trpc-timeout": "200" } })).status,
  ).toBe(200);
  old.requests[0].reply();
  expect((await inFlight).bytes).toEqual(NOTE);
  await eventually(() => old.sockets.size).toBe(0);
});

test.each(["trpc", "grpc", "http"])(
  "under load, 20 reloads by SIGHUP between %s backends fail no request",
  async (protocol) => {
    const kind = protocol === "trpc" ? "trpc" : "grpc";
    const backends = [await demoBackend(kind), await demoBackend(kind)];
    const config = (index) => ({ client: [client("demo", protocol, backends[index % 2].port, exposed)] });
    const { file, send, child, logs } = await serveConfig(config(0));
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    const reloads = () => logs().filter(({ msg }) => msg === "reloaded").length;
    const replies = [];
    const load = Array.from({ length: 16 }, async () => {
      for (const end = Date.now() + 20_000; Date.now() < end && reloads() < 20; )
        replies.push((await send(`${PROBE}/Echo`, { body: NOTE, agent })).text);
    });
    for (let count = 1; count <= 20; count++) {
      writeFileSync(`${file}.tmp`, configText(config(count)));
      renameSync(`${file}.tmp`, file);
      child.kill("SIGHUP");
      await eventually(reloads).toBeGreaterThanOrEqual(count);
    }
    await Promise.all(load);
    expect(new Set(replies)).toEqual(new Set([NOTE.toString()]));
    expect(replies.length).toBeGreaterThan(40);
  },
);
