// dns:// against dnsmasq, on a loopback port and with no upstream server.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { operate } from "../e2e/operations/rig.ts";
import { folderWith } from "../support/files.ts";
import { unusedPort } from "../support/peers.ts";
import { startProcess } from "../support/process.ts";
import { selectorContract } from "../support/selector-contract.ts";
import { eventually, expectToReach, lanes, logged, namedBackends, reached } from "../support/upstream.ts";

/** It has the zone `test`, and refuses to say anything of other names. */
async function dnsmasq(hosts) {
  const [port, file] = [await unusedPort(), join(folderWith(), "hosts")];
  const flags = ["no-daemon", "conf-file=/dev/null", "no-resolv", "no-hosts", "bind-interfaces", "local=/test/"];
  const args = [...flags, "listen-address=127.0.0.1", `port=${port}`, `addn-hosts=${file}`].map((flag) => `--${flag}`);
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const write = (next) => writeFileSync(file, next.map((host) => `${host} shop.test\n`).join(""));
  let running;
  const start = async () => {
    running = await startProcess("dnsmasq", args, (lines) => lines.at(-1).includes(`read ${file}`), { env });
  };
  write(hosts);
  await start();
  onTestFinished(() => running.stop());
  return {
    settings: { servers: `127.0.0.1:${port}`, refresh_interval: "50" },
    start,
    stop: () => running.stop(),
    publish(next) {
      write(next);
      running.child.kill("SIGHUP");
    },
  };
}

selectorContract("dns", async (hosts) => ({ target: "dns://shop.test:8000", ...(await dnsmasq(hosts)) }));

test.each([undefined, 2])(
  "a name that is gone has no instances, and a silent server changes nothing (workers: %s)",
  async (workers) => {
    const [dns, { a }] = [await dnsmasq(["127.0.0.1"]), await namedBackends("a")];
    const gateway = await operate({
      server: { workers },
      ...lanes({ x: { target: `dns://shop.test:${a.port}` } }),
      plugins: { selector: { dns: dns.settings } },
    });
    await expectToReach(gateway, "/x", "a");
    dns.publish([]);
    await expectToReach(gateway, "/x", "131");
    expect(logged(gateway, "the last known ones stay")).toEqual([]);
    dns.publish(["127.0.0.1"]);
    await expectToReach(gateway, "/x", "a");
    await dns.stop();
    await gateway.told("the last known ones stay");
    expect(await reached(gateway, "/x")).toBe("a");
  },
);

test("an answer that is too long for a datagram is read whole, and a refusal is no empty list", async () => {
  const dns = await dnsmasq(Array.from({ length: 200 }, (_, index) => `127.0.0.${index + 1}`));
  const gateway = await operate({
    ...lanes({ many: { target: "dns://shop.test:1" }, refused: { target: "dns://shop.invalid:1" } }),
    plugins: { selector: { dns: dns.settings } },
  });
  await eventually(() => expect(logged(gateway, "found instances")).toMatchObject([{ instances: 200 }]));
  await gateway.told("EREFUSED");
  expect((await gateway.admin("/ready")).status).toBe(503);
});
