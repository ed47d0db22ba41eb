import { expect, onTestFinished, test } from "vitest";
import { filesIn } from "../../support/docs.ts";
import { fakeDns } from "../../support/fake-dns.ts";
import { fakePolaris } from "../../support/fake-polaris.ts";
import { unusedPort } from "../../support/peers.ts";
import { answers, eventually, expectToReach, namedBackends, reached, untilAllDone } from "../../support/upstream.ts";
import { portsOf, serveExample } from "../../support/upstream-examples.ts";

const files = { ...filesIn("discovery.md"), ...filesIn("polaris.md"), ...filesIn("resilience.md") };
const ports = portsOf(await namedBackends("abc", untilAllDone()));
const portOf = ({ address }) => address.split(":")[1];
const warningsOf = (gateway) => gateway.logs().filter(({ level }) => level !== "info");

test("a fixed list", async () => {
  const gateway = await serveExample(files, "fixed.yaml", ports);
  const headers = { "trpc-trans-info": JSON.stringify({ "trpc-canary": btoa("beta") }) };
  await expectToReach(gateway, "/", "ab");
  expect(await answers(gateway, "/", 30)).not.toContain("c");
  expect([await reached(gateway, "/", { headers }), warningsOf(gateway)]).toEqual(["c", []]);
});

test("DNS", async () => {
  const dns = await fakeDns(onTestFinished);
  dns.records.set("shop.test", ["127.0.0.1"]);
  await expectToReach(await serveExample(files, "dns.yaml", { ...ports, 5353: portOf(dns) }), "/", "a");
});

test.each(["", "workers: 2"])("Polaris, with one registration until SIGTERM %s", async (workers) => {
  const polaris = await fakePolaris(onTestFinished);
  polaris.services.set("Production/trpc.shop.Cart", [
    { host: "127.0.0.1", port: ports[8001], metadata: { zone: "north" } },
    { host: "127.0.0.1", port: ports[8002], metadata: { zone: "south" } },
  ]);
  const conf = files["polaris.yaml"].replace("server:", `server:\n  ${workers}`);
  const gateway = await serveExample({ conf }, "conf", { 8091: portOf(polaris) });
  const listed = () => polaris.services.get("Production/trpc.shop.Gateway");
  await expectToReach(gateway, "/", "b");
  await eventually(() => expect(listed()).toMatchObject([{ port: gateway.port }]));
  expect(gateway.logs().filter(({ msg }) => msg.includes("workers"))).not.toContainEqual(
    expect.objectContaining({ level: "warn" }),
  );
  expect([await gateway.stop("SIGTERM"), listed()]).toEqual([0, []]);
});

test("a selector of one's own", async () => {
  const conf = `modules: [ports.mjs]\n${files["fixed.yaml"].replace(/ip:\S+/, "ports://8002+8003")}`;
  await expectToReach(await serveExample({ ...files, conf }, "conf", ports), "/", "bc");
});

test("a user's calls stay on one instance, though another is dead", async () => {
  const gateway = await serveExample(files, "resilient.yaml", { ...ports, 8001: await unusedPort() });
  for (let user = 0; user < 10; user++) expect(await reached(gateway, `/search?user=${user}`)).toMatch(/^[bc]$/);
});
