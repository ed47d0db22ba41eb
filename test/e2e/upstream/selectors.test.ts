import { expect, onTestFinished, test } from "vitest";
import { parseTarget } from "../../../src/config/targets.ts";
import { standardRegistry } from "../../../src/server/registry.ts";
import { EndpointWatcher } from "../../../src/upstream/discovery/endpoint-watcher.ts";
import { fakeDns } from "../../support/fake-dns.ts";
import { fakePolaris } from "../../support/fake-polaris.ts";
import { silentLog } from "../../support/peers.ts";
import { failable, selectorContract } from "../../support/selector-contract.ts";
import { eventually } from "../../support/upstream.ts";

// That of etcd is in the interop suite.
selectorContract("ip", (hosts) => ({ target: `ip://${hosts.map((host) => `${host}:8000`)}` }), { changes: false });
selectorContract("unix", () => ({ target: "unix://app.sock" }), { changes: false, expected: ["app.sock"] });

selectorContract("dns", async (hosts) => {
  const dns = await fakeDns(onTestFinished);
  const publish = (next) => dns.records.set("shop.test", next);
  publish(hosts);
  const settings = { servers: dns.address, refresh_interval: "20" };
  return { target: "dns://shop.test:8000", settings, publish, ...failable(dns) };
});

for (const name of ["polaris", "polarismesh"]) {
  selectorContract(name, async (hosts) => {
    const polaris = await fakePolaris(onTestFinished);
    const publish = (next) =>
      polaris.services.set(
        "Test/a:b",
        next.map((host) => ({ host, port: 8000 })),
      );
    publish(hosts);
    const settings = { address_list: polaris.address, message_timeout: "10s", discovery: { refresh_interval: "20" } };
    return { target: `${name}://a:b`, settings, publish, ...failable(polaris) };
  });
}

const targetOf = (text, more = {}) =>
  parseTarget(text, { selectors: standardRegistry().selectors, sections: new Map(), ...more }, "");

test("ip:// takes weights and metadata", () => {
  const { selector, lookup } = targetOf("IP://a:1; weight=3 ;env=x=y, [::1]:2;, b?java=1", { defaultPort: 80 });
  expect(selector.instances(lookup)).toEqual([
    { address: { host: "a", port: 1 }, weight: 3, metadata: { env: "x=y" } },
    { address: { host: "::1", port: 2 }, weight: 1 },
    { address: { host: "b", port: 80 }, weight: 1 },
  ]);
});

test.each([
  ["ip://a", 'expected HOST:PORT in the target, got "a"'],
  ["dns://a:1,", 'expected HOST:PORT in the target, got ""'],
  ["ip://a:1;weight=-1", 'expected a weight from 0 to 999999 in the target, got "-1"'],
  ["ip://a:1;canary", 'expected KEY=VALUE after ";"'],
  ["ectd://a", 'did you mean "etcd"?'],
  ["zookeeper://a", "use ip://, dns://, unix://, etcd://"],
  ["etcd://a", "set plugins.selector.etcd.address"],
  ["polaris://a", "set plugins.selector.polarismesh.address_list"],
])("the target %s is a fault that names its cause", (text, cause) => expect(targetOf(text).fault).toContain(cause));

test("a selector's list that is not valid is refused, and the last one stays", async () => {
  const good = [{ address: { host: "a", port: 1 } }];
  async function* instances() {
    yield good;
    yield [{ address: "a:2" }];
  }
  const feed = new EndpointWatcher({ name: "mine", instances }, { service: "x" }, silentLog);
  onTestFinished(() => feed.close());
  await eventually(() => expect(feed.failure).toContain("not valid at [0.address]"));
  expect(feed.instances).toEqual(good);
});
