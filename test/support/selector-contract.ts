import { describe, expect, onTestFinished, test } from "vitest";
import { formatAddress } from "../../codecs/transport/net/address.ts";
import { configurationOf } from "../../src/config/configuration.ts";
import { selectorSections } from "../../src/config/registries.ts";
import { parseTarget } from "../../src/config/targets.ts";
import { withoutPauses } from "../../src/files/pace.ts";
import { Problems } from "../../src/files/problems.ts";
import { standardRegistry } from "../../src/server/registry.ts";
import { EndpointWatcher } from "../../src/upstream/discovery/endpoint-watcher.ts";
import { silentLog } from "./peers.ts";
import { eventually } from "./upstream.ts";

const HOSTS = ["127.0.0.1", "127.0.0.2"];
const addressesOf = (instances) => instances.map(({ address }) => formatAddress(address)).sort();

/**
 * What every selector must do. `prepare(hosts)` lists those hosts, with the port 8000, and gives the `target` and the
 * selector's `settings`; if the list can change, also `publish(hosts)`, `stop()` and `start()`.
 */
export function selectorContract(
  name,
  prepare,
  { changes = true, expected = HOSTS.map((host) => `${host}:8000`) } = {},
) {
  async function open() {
    const source = await prepare(HOSTS);
    const problems = new Problems();
    const document = {
      value: { plugins: { selector: source.settings && { [name]: source.settings } } },
      placeOf: () => ({ file: "" }),
    };
    const sections = selectorSections(withoutPauses(configurationOf([document], problems)), problems);
    const selectors = source.selector ? new Map([[name, source.selector]]) : standardRegistry().selectors;
    const { selector, lookup, fault } = parseTarget(source.target, { selectors, sections }, "Test");
    expect([fault, problems.errors, problems.warnings]).toEqual([undefined, [], []]);
    return { ...source, selector, lookup };
  }

  async function follow() {
    const source = await open();
    const feed = new EndpointWatcher(source.selector, source.lookup, silentLog);
    onTestFinished(() => feed.close());
    await feed.pending;
    return {
      ...source,
      feed,
      lists: (hosts) =>
        eventually(() => expect(feed.instances.map(({ address }) => address.host).sort()).toEqual(hosts)),
    };
  }

  describe(`the selector ${name}`, () => {
    test("gives the whole list first", async () => {
      const { feed } = await follow();
      expect([feed.failure, addressesOf(feed.instances)]).toEqual([undefined, expected]);
    });
    if (!changes) return;

    test("follows changes", async () => {
      const { publish, lists } = await follow();
      await publish(["127.0.0.2", "127.0.0.3"]);
      await lists(["127.0.0.2", "127.0.0.3"]);
    });

    test("keeps its last list while its source is down, and catches up afterwards", async () => {
      const { feed, publish, stop, start, lists } = await follow();
      await stop();
      await eventually(() => expect(feed.failure).toBeDefined());
      expect(addressesOf(feed.instances)).toEqual(expected);
      await start();
      await publish(["127.0.0.4"]);
      await lists(["127.0.0.4"]);
      expect(feed.failure).toBeUndefined();
    });

    test("ends when its signal aborts", async () => {
      const { selector, lookup } = await open();
      const stopper = new AbortController();
      const lists = selector.instances(lookup, stopper.signal, silentLog)[Symbol.asyncIterator]();
      await lists.next();
      const next = lists.next().catch(() => ({ done: true }));
      stopper.abort();
      expect((await next).done).toBe(true);
    });
  });
}

/** For the contract: a fake's outage. */
export const failable = (fake) => ({
  stop: () => Object.assign(fake, { failing: true }),
  start: () => Object.assign(fake, { failing: false }),
});
