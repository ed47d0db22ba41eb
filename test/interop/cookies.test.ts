// Chromium signs in from a second origin through a public listener, and a third origin tries to use that session.

import { Metadata, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { afterAll, beforeEach, expect, test } from "vitest";
import { client, serveConfig } from "../support/gateway.ts";
import { httpBackend } from "../support/http-backend.ts";
import { launchChromium } from "./browser.ts";

const PROTO = `syntax = "proto3";
package s;
service Session {
  rpc Login(Empty) returns (Empty);
  rpc Renew(Empty) returns (Empty);
  rpc Fail(Empty) returns (Empty);
  rpc Pay(Empty) returns (Empty);
  rpc Me(Empty) returns (Empty) { option idempotency_level = NO_SIDE_EFFECTS; }
}
message Empty {}`;
const SESSION = "s3cret-session-id";
const COOKIES = [`sid=${SESSION}; Path=/; HttpOnly`, "theme=dark; Path=/; Expires=Fri, 01 Jan 2100 00:00:00 GMT"];

/** Each call that has reached the backend, with its cookies. */
const calls = [];
const server = new Server();
for (const name of ["Login", "Renew", "Fail", "Pay", "Me"]) {
  const handle = (call, done) => {
    calls.push([
      name,
      ...call.metadata
        .get("cookie")
        .flatMap((line) => line.split("; "))
        .sort(),
    ]);
    const metadata = new Metadata();
    if (name !== "Pay" && name !== "Me") for (const cookie of COOKIES) metadata.add("set-cookie", cookie);
    if (name === "Login") {
      metadata.set("x-http-code", "303");
      metadata.set("location", "/s.Session/Me");
    }
    if (name === "Fail") return done({ code: status.ABORTED, details: "no", metadata });
    call.sendMetadata(metadata);
    done(null, Buffer.alloc(0));
  };
  server.register(`/s.Session/${name}`, handle, Buffer.from, Buffer.from, "unary");
}
const backendPort = await new Promise((resolve, reject) =>
  server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) =>
    error ? reject(error) : resolve(port),
  ),
);
afterAll(() => server.forceShutdown());

const site = () =>
  httpBackend((_, response) => response.setHeader("content-type", "text/html").end("<body>"), afterAll);
const [app, other] = [`http://127.0.0.1:${(await site()).port}`, (await site()).port];
const { port } = await serveConfig(
  {
    listener: { profile: "public", forward_headers: ["cookie"] },
    plugins: [{ name: "cors", props: { allow_origins: [app], allow_credentials: true } }],
    client: [client("session", "grpc", backendPort, { proto: { paths: ["session.proto"] }, expose: true })],
  },
  { whenDone: afterAll, files: { "session.proto": PROTO } },
);
const base = `http://127.0.0.1:${port}/s.Session`;
const context = await (await launchChromium(afterAll)).newContext();
const page = await context.newPage();
const SIGNED_IN = [`sid=${SESSION}`, "theme=dark"];

/** All that a script can learn from one call. */
const post = (method, headers = { "content-type": "application/json" }, bytes = [123, 125]) =>
  page.evaluate(
    async ([url, headers, bytes]) => {
      const response = await fetch(url, {
        method: "POST",
        credentials: "include",
        headers,
        body: new Uint8Array(bytes),
      });
      const { status, url: at } = response;
      return { status, at, headers: [...response.headers], body: await response.text(), cookie: document.cookie };
    },
    [`${base}/${method}`, headers, bytes],
  );

beforeEach(async () => {
  await context.clearCookies();
  await page.goto(app);
  calls.length = 0;
});

test("a sign-in sets two cookies and redirects, and later calls carry both", async () => {
  expect(await post("Login")).toMatchObject({ status: 200, at: `${base}/Me`, cookie: "theme=dark" });
  await post("Pay");
  expect(calls).toEqual([["Login"], ["Me", ...SIGNED_IN], ["Pay", ...SIGNED_IN]]);
});

test.each([
  ["JSON", undefined, undefined],
  ["Connect", { "content-type": "application/json", "connect-protocol-version": "1" }, undefined],
  ["gRPC-Web", { "content-type": "application/grpc-web+proto", "x-grpc-web": "1" }, [0, 0, 0, 0, 0]],
])("no script can read the HttpOnly cookie from a reply or a failure in %s", async (_, headers, bytes) => {
  const seen = [await post("Renew", headers, bytes), await post("Fail", headers, bytes)];
  expect(await context.cookies()).toContainEqual(expect.objectContaining({ value: SESSION, httpOnly: true }));
  for (const form of [SESSION, btoa(COOKIES[0]).slice(0, 24)]) expect(JSON.stringify(seen)).not.toContain(form);
});

// Another port of the gateway's host is sent even the cookies that are SameSite.
test.each([`http://localhost:${other}`, `http://127.0.0.1:${other}`])(
  "a link, a form, a picture, a script or a socket on %s runs nothing",
  async (origin) => {
    await post("Renew");
    calls.length = 0;
    const statusOf = async (html, url = `${base}/Pay`) => {
      await page.goto(origin);
      await page.setContent(html);
      const [response] = await Promise.all([page.waitForResponse((each) => each.url() === url), page.click("#go")]);
      await page.waitForURL(url);
      return response.status();
    };
    expect(await statusOf(`<a id=go href="${base}/Pay">go</a>`)).toBe(403);
    expect(await statusOf(`<form method=post action="${base}/Pay"><button id=go>go</button></form>`)).toBe(403);
    await page.goto(origin);
    await page.evaluate(async (url) => {
      await new Promise((done) => Object.assign(new Image(), { onerror: done, onload: done, src: url }));
      await fetch(url, { method: "POST", mode: "no-cors", credentials: "include" }).catch(() => undefined);
      const socket = new WebSocket(url.replace("http", "ws"));
      await new Promise((done) => Object.assign(socket, { onopen: () => socket.send("{}"), onclose: done }));
    }, `${base}/Pay`);
    expect(calls).toEqual([]);
    expect(await statusOf(`<a id=go href="${base}/Me">go</a>`, `${base}/Me`)).toBe(200);
    expect(calls).toEqual([["Me", ...SIGNED_IN]]);
  },
);
