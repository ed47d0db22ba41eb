import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { operate } from "../e2e/operations/rig.ts";
import { fakePolaris } from "../support/fake-polaris.ts";
import { client, demoBackend, PROBE, route } from "../support/gateway.ts";
import { grpcJsBackend, grpcJsClient } from "../support/grpc-js.ts";
import { unusedPort } from "../support/peers.ts";
import { eventually, logged, namedBackends } from "../support/upstream.ts";

const SERVICE = "trpc.demo.probe.Probe";
const [SERVING, NOT_SERVING, SERVICE_UNKNOWN] = [1, 2, 3];
const REFLECTED = { proto: { reflection: true }, expose: true };
const encodeName = (name) => Buffer.concat([Buffer.from([10, name.length]), Buffer.from(name)]);

/** `says` waits until the statuses so far are the given ones. */
function watch(port, service) {
  const stream = grpcJsClient(port).makeServerStreamRequest(
    "/grpc.health.v1.Health/Watch",
    encodeName,
    (bytes) => bytes[1],
    service,
  );
  const statuses = [];
  stream.on("data", (status) => statuses.push(status)).on("error", () => undefined);
  return { says: (...expected) => eventually(() => expect(statuses).toEqual(expected)) };
}

const probesOf = (gateway) =>
  Promise.all(["/ready", "/is_healthy/"].map(async (path) => (await gateway.admin(path)).status));

describe.each([
  ["one process", undefined],
  ["workers", 2],
])("with %s", (_, workers) => {
  test("the gateway is neither ready nor registered until it has a backend's schema", async () => {
    const [port, polaris, name] = [await unusedPort(), await fakePolaris(), "trpc.shop.Front"];
    const registry = { address_list: polaris.address, register_self: true, service: [{ name, namespace: "Test" }] };
    const gateway = await operate({
      server: { workers },
      listener: { name },
      client: [client("rpc", "grpc", port, REFLECTED)],
      plugins: { registry: { polarismesh: registry } },
    });
    const [server, service] = [watch(gateway.port, ""), watch(gateway.port, SERVICE)];
    await Promise.all([server.says(NOT_SERVING), service.says(SERVICE_UNKNOWN)]);
    expect([await probesOf(gateway), await gateway.metric("ready"), polaris.requests]).toEqual([[503, 200], 0, []]);
    expect(logged(gateway, "a schema for rpc")).toHaveLength(1);

    const backend = await demoBackend("grpc", onTestFinished, port);
    await eventually(async () => expect(await probesOf(gateway)).toEqual([200, 200]));
    for (let call = 0; call < 4; call++) expect((await gateway.send(`${PROBE}/Echo`, { body: {} })).status).toBe(200);
    await Promise.all([server.says(NOT_SERVING, SERVING), service.says(SERVICE_UNKNOWN, SERVING)]);
    await eventually(() => expect(polaris.services.get(`Test/${name}`)).toHaveLength(1));
    await backend.stop();
    expect(await probesOf(gateway)).toEqual([200, 200]);
  });

  test("nor until a registry has given its first list", async () => {
    const [polaris, { a }] = [await fakePolaris(), await namedBackends("a")];
    polaris.services.set("Test/shop", [{ host: "127.0.0.1", port: a.port }]);
    polaris.failing = true;
    const gateway = await operate({
      server: { workers },
      client: [{ name: "shop", protocol: "fasthttp", namespace: "Test", target: "polaris://shop" }],
      router: [route("/", "shop")],
      plugins: { selector: { polaris: { address_list: polaris.address } } },
    });
    expect(await probesOf(gateway)).toEqual([503, 200]);
    polaris.failing = false;
    await eventually(async () => expect(await probesOf(gateway)).toEqual([200, 200]));
    for (let call = 0; call < 4; call++) expect((await gateway.send("/")).text).toBe("a");
  });

  test("the health of a service that only its backend knows is that backend's answer", async () => {
    const backend = await demoBackend("grpc");
    const gateway = await operate({
      server: { workers },
      client: [client("rpc", "grpc", backend.port)],
      router: [route("/", "rpc")],
    });
    const check = (name) => {
      const grpc = grpcJsClient(gateway.port);
      return promisify(grpc.makeUnaryRequest).call(
        grpc,
        "/grpc.health.v1.Health/Check",
        encodeName,
        (bytes) => bytes[1],
        name,
      );
    };
    expect(await check(SERVICE)).toBe(SERVING);
    await expect(check("no.Such")).rejects.toThrow("NOT_FOUND");
    const known = watch(gateway.port, SERVICE);
    await Promise.all([known.says(SERVING), watch(gateway.port, "no.Such").says(SERVICE_UNKNOWN)]);
    expect(await gateway.metric("upstream_calls_total")).toBe(4);

    const stoppedAt = performance.now();
    expect(await gateway.stop("SIGTERM")).toBe(0);
    await known.says(SERVING, NOT_SERVING);
    expect(performance.now() - stoppedAt).toBeLessThan(8000);
    expect(gateway.logs().filter(({ level }) => level !== "info")).toEqual([]);
  });
});

test("the wait ends at ready_timeout, and the log says what is missing", async () => {
  const gateway = await operate({
    server: { ready_timeout: "500ms" },
    client: [client("rpc", "grpc", await unusedPort(), REFLECTED)],
  });
  await gateway.told("after ready_timeout, though without a schema for rpc");
  expect(await probesOf(gateway)).toEqual([200, 200]);
});

test("a backend that has no reflection is not waited for", async () => {
  const gateway = await operate({ client: [client("rpc", "grpc", (await grpcJsBackend({})).port, REFLECTED)] });
  await gateway.told("does not serve gRPC reflection");
  await eventually(async () => expect(await probesOf(gateway)).toEqual([200, 200]));
  expect(logged(gateway, "after ready_timeout")).toEqual([]);
});
