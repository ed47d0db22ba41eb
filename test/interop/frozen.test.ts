// A backend's process is stopped, so that its connections stay open and nothing answers on them.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { operate } from "../e2e/operations/rig.ts";
import { client, exposed, PROBE, route } from "../support/gateway.ts";
import { startServer } from "../support/process.ts";
import { PROTOCOLS, startEcho } from "./faults/echo.ts";

const PATIENT = { timeout: 120_000 };

async function echoPort(protocol) {
  const { port, stop } = await startEcho(protocol);
  onTestFinished(stop);
  return port;
}

test.each([undefined, 2])("a frozen instance is left out, and taken back (workers: %s)", PATIENT, async (workers) => {
  const ports = [];
  for (const protocol of PROTOCOLS) {
    const { port, stop } = await startEcho(protocol);
    await stop();
    ports.push(port);
  }
  const script = ["--import", "tsx", "test/interop/faults/backend-process.ts", ...ports.map(String)];
  const { child } = await startServer(process.execPath, script, { stdio: "pipe" });
  onTestFinished(() => void child.kill("SIGKILL"));
  const clients = await Promise.all(
    PROTOCOLS.map(async (protocol, index) => {
      const all = [ports[index], await echoPort(protocol), await echoPort(protocol)];
      const target = `ip://${all.map((port) => `127.0.0.1:${port}`).join(",")}`;
      return client(protocol, protocol, 0, { target, proto: protocol === "fasthttp" ? undefined : exposed.proto });
    }),
  );
  const gateway = await operate({
    server: { workers },
    listener: { timeout: 1500 },
    client: clients,
    router: PROTOCOLS.map((name) => route(`/${name}/`, name, { strip_path: true })),
  });
  /** Makes 30 calls of each protocol, and gives how many of them all have failed. */
  async function failures() {
    const calls = [];
    for (let count = 0; count < 30; count++) {
      calls.push(...PROTOCOLS.map((name) => gateway.send(`/${name}${PROBE}/Echo`, { body: { text: "a" } })));
      await sleep(20);
    }
    return (await Promise.all(calls)).filter(({ status }) => status !== 200).length;
  }
  const leftOut = async () =>
    (await gateway.metrics())
      .all("upstream_ejected")
      .flatMap(({ labels, value }) => (value === 1 ? Number(labels.address.split(":")[1]) : []))
      .sort();
  const until = (check) => expect.poll(check, { timeout: 45_000 });

  await until(failures).toBe(0);
  child.kill("SIGSTOP");
  // Its third would be 30. What still fails are its trials.
  await until(async () => [(await failures()) <= 6, await leftOut()]).toEqual([true, ports.toSorted()]);
  child.kill("SIGCONT");
  await until(async () => [await failures(), await leftOut()]).toEqual([0, []]);
  await until(() => gateway.metric("upstream_calls_in_flight")).toBe(0);
});
