import dns from "node:dns/promises";
import { afterEach, expect, test, vi } from "vitest";
import { dnsSelector } from "../../../../src/upstream/discovery/selectors/dns.ts";

afterEach(() => vi.restoreAllMocks());

/** An answer is a list of addresses, or an error's code. */
const answering = (answer) => (Array.isArray(answer) ? Promise.resolve(answer) : Promise.reject({ code: answer }));

async function secondList(servers) {
  const settings = { servers, refreshMs: 1 };
  const lists = dnsSelector.instances({ service: "shop.test:1", settings }, new AbortController().signal);
  await lists.next();
  return lists.next().then(
    ({ value }) => value.map(({ address }) => address.host),
    ({ code }) => code,
  );
}

test.each([
  ["ENOTFOUND", []],
  ["EAI_AGAIN", "EAI_AGAIN"],
])("the system's %s gives %j", async (code, expected) => {
  vi.spyOn(dns, "lookup")
    .mockResolvedValueOnce([{ address: "127.0.0.1" }])
    .mockRejectedValue({ code });
  expect(await secondList([])).toEqual(expected);
});

test.each([
  ["ENOTFOUND", "ENOTFOUND", []],
  ["ENODATA", "ENODATA", []],
  [["127.0.0.2"], "ENOTFOUND", ["127.0.0.2"]],
  ["ETIMEOUT", ["::2"], ["127.0.0.1", "::2"]],
  ["ESERVFAIL", "ENODATA", "ESERVFAIL"],
  ["ENOTFOUND", "EREFUSED", []],
])("a server's %j for A and %j for AAAA give %j", async (four, six, expected) => {
  const { prototype } = dns.Resolver;
  vi.spyOn(prototype, "resolve4")
    .mockResolvedValueOnce(["127.0.0.1"])
    .mockImplementation(() => answering(four));
  vi.spyOn(prototype, "resolve6")
    .mockResolvedValueOnce([])
    .mockImplementation(() => answering(six));
  expect(await secondList(["127.0.0.1"])).toEqual(expected);
});
