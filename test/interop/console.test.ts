import { appendFileSync, readFileSync } from "node:fs";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { consoleOf, EDITABLE, manyRoutes, routesTo, routeTo, serveConsole, webClient } from "../support/console.ts";
import { folderWith } from "../support/files.ts";
import { configText, PROBE, STREAMS, send } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";
import { BIN, startProcess } from "../support/process.ts";
import { eventually } from "../support/upstream.ts";
import { launchChromium } from "./browser.ts";
import { etcdServer } from "./etcd-server.ts";

const browser = await launchChromium(afterAll);
const web = await httpBackend(undefined, afterAll);

/** The test fails if the page throws, breaks its policy or asks another origin for anything. */
async function open(url, options = {}) {
  const page = await browser.newPage({ permissions: ["clipboard-read"], ...options });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Content Security Policy|Trusted/i.test(line.text()) && faults.push(line.text()));
  page.on("request", (each) => new URL(each.url()).origin === new URL(url).origin || faults.push(each.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  const named = (role, name) => page.getByRole(role, { name, exact: true });
  return {
    page,
    named,
    press: (name) => named("button", name).click(),
    go: (name) => page.getByRole("navigation", { name: "Views" }).getByRole("link", { name }).click(),
    fill: (label, text) => page.getByLabel(label, { exact: true }).filter({ visible: true }).fill(text),
    sees: (text, within = page.locator("body")) =>
      eventually(async () => expect((await within.innerText()).replace(/\s+/g, " ")).toMatch(text)),
  };
}

describe("the demo", async () => {
  const args = [BIN, "demo", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  const demo = await startProcess(process.execPath, args, (lines) => lines.at(-1).includes("Ctrl-C"));
  afterAll(() => demo.stop("SIGTERM"));
  const url = demo.lines.find((line) => line.endsWith("/console/"));
  const port = Number(/:(\d+)/.exec(demo.lines[0])[1]);
  const file = /routes are in (.+?), and/.exec(demo.lines[1])[1];
  const method = (path) => open(`${url}#try?${new URLSearchParams({ client: "trpc-demo", path })}`);

  test("routes are searched from the keyboard, shown as YAML, and explained", async () => {
    const { page, named, press, fill, sees } = await open(url);
    await sees("/api/hello");
    await page.keyboard.press("/");
    await page.keyboard.type("canary");
    await sees(/1 route$/);
    await sees("trpc-demo trpc 90% grpc-demo grpc 10% traceid router.yaml:7", named("table", "Routes"));
    await press("YAML");
    await sees("# one call in ten goes to gRPC");
    await fill("Request to explain", `/grpc${PROBE}/Echo`);
    await page.keyboard.press("Enter");
    await sees(`grpc-demo grpc ${PROBE}/Echo`, named("region", "Explanation"));
  });

  test("a call shows its reply or its error, and is copied as curl", async () => {
    const { page, named, press, fill, sees } = await method(`${PROBE}/EchoOrder`);
    await fill("Body", '{"order_id": 9007199254740993}');
    await page.keyboard.press("Control+Enter");
    await sees(/HTTP 200 trpc-ret 0 [\d.]+ m?s .*"9007199254740993"/, named("region", "Reply"));
    await press("Copy as curl");
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(
      `curl -H 'content-type: application/json' --data-raw '{"order_id":9007199254740993}' http://127.0.0.1:${port}${PROBE}/EchoOrder`,
    );
    await fill("Body", '{"no_such_field": 1}');
    await press("Send");
    await sees(/HTTP 400 trpc-ret 1 .*no_such_field/, named("region", "Reply"));
  });

  test("a two-way stream is sent to, half-closed and cancelled", async () => {
    const { named, press, fill, sees } = await method(`${STREAMS}/Chat`);
    const reply = named("region", "Reply");
    await press("Send");
    await sees("open 1 message", reply);
    await fill("Message", '{"text": "again"}');
    await press("Send");
    await sees(/open 2 messages .*"again","count":0/, reply);
    await press("Half-close");
    await sees("trpc-ret 0", reply);
    await press("Send");
    await sees("open 1 message", reply);
    await press("Cancel");
    await sees("cancelled", reply);
  });

  test("a long server stream keeps its latest messages, and shows the error that ends it", async () => {
    const { named, press, fill, sees } = await method(`${STREAMS}/Count`);
    await fill("Body", '{"text": "fail", "count": 5000}');
    await press("Send");
    await sees(/error 10002 .* 5,000 messages Only the latest 200/, named("region", "Reply"));
  });

  test("traffic shows as it happens", async () => {
    const { page, named, press, sees } = await open(`${url}#traffic`);
    await sees(/trpc-demo \S+ healthy closed/, named("table", "Upstream instances"));
    await send(port, `${PROBE}/Fail`, { body: { code: 10_001, message: "out of stock" } });
    await sees(`10001 business ${PROBE}/Fail out of stock`, named("table", "Latest errors"));
    await press(`${PROBE}/Fail`);
    await sees(/Errors 0\.\d+ errors\/s/, page.locator(".charts"));
  });

  test("a route is created by form, edited as YAML and deleted", async () => {
    const before = readFileSync(file, "utf8");
    const { page, named, press, fill, sees } = await open(url);
    const statusOf = async (path) => (await send(port, path)).status;
    await press("New route");
    await fill("Path", "/hi");
    await fill("Target 1", "trpc-dem");
    await fill("Rewrite to", "/api/hello");
    await press("Review");
    await sees('did you mean "trpc-demo"');
    expect(await named("button", "Add the route").isDisabled()).toBe(true);
    await press("Back");
    await fill("Target 1", "trpc-demo");
    await press("Review");
    await sees("+ rewrite: /api/hello");
    await press("Add the route");
    await sees("The route is added");
    expect(await statusOf("/hi")).toBe(200);

    await press("/hi");
    await press("Edit");
    await named("textbox", "Path").waitFor();
    await page.getByRole("dialog").getByRole("button", { name: "YAML" }).click();
    await fill("Route", (await named("textbox", "Route").inputValue()).replace("/hi", "/ho"));
    await press("Review");
    await press("Save the change");
    await sees("The change is saved");
    expect([await statusOf("/hi"), await statusOf("/ho")]).toEqual([404, 200]);

    await press("/ho");
    await press("Delete");
    await press("Delete the route");
    await sees("The route is deleted");
    expect(readFileSync(file, "utf8")).toBe(before);
  });

  test("every view fits a narrow window, and the theme can be chosen", async () => {
    const { page, go, sees } = await open(url, { viewport: { width: 360, height: 700 }, colorScheme: "dark" });
    for (const [view, text] of Object.entries({ Routes: "/api/hello", "Try it": "Copy as curl", Traffic: "Breaker" })) {
      await go(view);
      await sees(text);
      expect(await page.evaluate(() => document.documentElement.scrollWidth), view).toBeLessThanOrEqual(360);
    }
    const background = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
    const dark = await background();
    await page.getByRole("button", { name: "Switch to light" }).click();
    await page.reload();
    await eventually(async () => expect(await background()).not.toBe(dark));
  });
});

test("markup in protos, routes, replies and errors stays text", async () => {
  const markup = (name) => `<i id=${name}>${name}</i>`;
  const proto = `syntax = "proto3"; package a; message M {} service S {\n// ${markup("comment")}\nrpc Do(M) returns (M); }`;
  const html = await httpBackend((_, response) =>
    response.writeHead(500, { "content-type": "text/html" }).end(markup("reply")),
  );
  const { url } = await consoleOf(
    `router:\n- {method: /, id: "${markup("route")}", target_service: [{service: web}]}
client:\n${webClient(html.port)}  - {name: a, protocol: trpc, target: "ip://127.0.0.1:${html.port}", proto: {paths: [a.proto]}, expose: true}`,
    { files: { "a.proto": proto } },
  );
  const { page, go, press, fill, sees } = await open(url);
  await sees(markup("route"));
  await go("Try it");
  await sees(markup("comment"));
  await fill("Path", "/<i>");
  await press("Send");
  await sees(markup("reply"));
  await go("Traffic");
  await sees(markup("route"));
  await sees("/%3Ci%3E");
  expect(await page.locator("i").count()).toBe(0);
});

test("it asks for the token, pages through 10,000 routes, and tells when the gateway is gone", async () => {
  const gateway = await consoleOf(manyRoutes(web.port, 10_000), { server: { admin: { token: "sesame" } } });
  const { page, named, press, fill, sees } = await open(gateway.url);
  await fill("Admin token", "wrong");
  await press("Open the console");
  await sees("That is not the token.");
  await fill("Admin token", "sesame");
  await press("Open the console");
  await press("Next");
  await sees(/\/thing99\/ .* 51–100 of 10,000 routes/);
  expect(await named("button", "New route").count()).toBe(0);
  await page.getByRole("searchbox").fill("thing9999");
  await sees(/\/thing9999\/ .* 1 route$/);
  await gateway.stop();
  await sees("The gateway does not answer.");
});

test("a page of another origin can neither read it, change it nor frame it", async () => {
  const gateway = await consoleOf(routesTo(web.port, "/a"), { server: { admin: EDITABLE } });
  const body = JSON.stringify({ ...(await gateway.ask("overview")).json.sources[0], yaml: routeTo("/b") });
  const other = await httpBackend((_, response) =>
    response.setHeader("content-type", "text/html").end(`<iframe src="${gateway.url}"></iframe>`),
  );
  const page = await browser.newPage();
  onTestFinished(() => page.close());
  await page.goto(`http://127.0.0.1:${other.port}/`);
  const outcomes = await page.evaluate(
    ([url, body]) =>
      Promise.allSettled([
        fetch(`${url}api/routes`),
        fetch(`${url}api/apply`, { method: "POST", headers: { "content-type": "application/json" }, body }),
        fetch(`${url}api/apply`, { method: "POST", body }),
      ]).then((all) => all.map(({ status }) => status)),
    [gateway.url, body],
  );
  expect(outcomes).toEqual(["rejected", "rejected", "rejected"]);
  expect(await page.frameLocator("iframe").locator("#app").count()).toBe(0);
  expect(gateway.text()).toBe(routesTo(web.port, "/a"));
});

test("a failed reload is shown", async () => {
  const { url, file } = await consoleOf(routesTo(web.port, "/a"));
  const { sees } = await open(`${url}#traffic`);
  await sees("No calls yet");
  appendFileSync(file, routeTo("/b", "nobody"));
  await sees(/The last reload failed.* router.yaml:5:\d+: there is no client named "nobody"/);
});

test("routes in etcd are edited for every gateway, unless someone else was first or etcd is down", async () => {
  const etcd = await etcdServer(onTestFinished);
  const textWith = (...paths) => `# In etcd.\n${routesTo(web.port, ...paths)}`;
  const stored = async () => (await etcd.list("router_conf"))[0].value;
  await etcd.put("router_conf", textWith("/a"));
  const conf = configText({
    global: { conf_provider: "etcd" },
    plugins: { config: { etcd: { endpoints: [etcd.address] } } },
  }).replace("server:", "server:\n  admin: {edit_routes: true}");
  const cwd = folderWith({ "trpc_go.yaml": conf });
  const [gateway, neighbour] = await Promise.all([serveConsole([], { cwd }), serveConsole([], { cwd })]);
  const { page, press, fill, sees } = await open(gateway.url);
  const review = async (from, to) => {
    await press(from);
    await press("Edit");
    await fill("Path", to);
    await press("Review");
    await sees("The gateway can load");
  };

  await review("/a", "/b");
  await press("Save the change");
  await sees("The change is saved");
  expect(await stored()).toBe(textWith("/b"));
  await eventually(async () => expect((await neighbour.send("/b")).status).toBe(200));

  await review("/b", "/mine");
  await etcd.put("router_conf", textWith("/theirs"));
  await press("Save the change");
  await sees("Someone else has changed etcd:router_conf");
  expect(await stored()).toBe(textWith("/theirs"));
  await page.keyboard.press("Escape");

  await review("/theirs", "/late");
  await etcd.stop();
  await press("Save the change");
  await sees("Cannot reach etcd:router_conf");
});
