// Real nginx stands behind the gateway, and itself says which path it has read.

import { spawn } from "node:child_process";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { folderWith } from "../support/files.ts";
import { client, route, send, serveConfig } from "../support/gateway.ts";
import { unusedPort } from "../support/peers.ts";
import { http2Call, http2Session } from "../support/raw.ts";
import { eventually } from "../support/upstream.ts";

const port = await unusedPort();
const folder = folderWith({
  "nginx.conf": `daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {}
http {
  access_log off;
  ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`).join(" ")}
  server {
    listen 127.0.0.1:${port};
    location /admin/ { return 200 "ADMIN"; }
    location = /secret { return 200 "ADMIN"; }
    location /hops { return 200 "$request_method $http_max_forwards"; }
    location /smuggling { add_header Content-Length 1; return 200 "two lengths"; }
    location / { return 200 "open $request_uri"; }
  }
}`,
});
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
const nginx = spawn("nginx", ["-p", folder, "-e", "stderr", "-c", join(folder, "nginx.conf")], {
  env,
  stdio: "inherit",
});
afterAll(() => void nginx.kill());
await eventually(() => send(port, "/"));

const KEY = "0123456789abcdef-alice";
const plugins = [{ name: "key_auth", props: { keys: { alice: KEY } } }];
const gateway = await serveConfig(
  {
    client: [client("web", "fasthttp", port)],
    router: [
      ...[route("/admin/", "web", { plugins }), route("/secret", "web", { plugins })],
      ...[route("/pub/", "web"), route("/files/", "web", { rewrite: "/static/", strip_path: true }), route("/", "web")],
    ],
  },
  { whenDone: afterAll },
);

test.each(["/pub/..%2Fadmin/x", "/pub/%2e%2e%2fadmin/x", "/admin%2Fx", "/%2Fadmin/x", "/pub/.%2F..%2Fsecret"])(
  "nginx reads %s as guarded, and the gateway refuses it",
  async (path) => {
    expect((await send(port, path)).text).toBe("ADMIN");
    expect((await gateway.send(path)).status).toBe(400);
  },
);

test("no spelling reaches a guarded location without the key", async () => {
  const slashes = ["/", "//", "%2F", "%2f%2F", "%252F", "\\", "%5C", ";/"];
  const ups = ["..", "%2e%2E", ".%2e", "%252e%252e", "..;", ".", "x/../.."];
  const paths = ["/pub", "/files", "/files/a%2F.."].flatMap((start) =>
    ups.flatMap((up) =>
      slashes.flatMap((slash) =>
        [`admin${slash}x`, `%61dmin/x`, "secret", `admin${slash}..;/x`].map((end) => `${start}/${up}${slash}${end}`),
      ),
    ),
  );
  let dangerous = 0;
  for (const path of paths) {
    if ((await send(port, path)).text === "ADMIN") dangerous++;
    expect([path, (await gateway.send(path)).text]).not.toEqual([path, "ADMIN"]);
  }
  expect(dangerous).toBeGreaterThan(100);
  expect((await gateway.send("/admin/x", { headers: { "x-api-key": KEY } })).text).toBe("ADMIN");
});

test.each(["/pub/a%2Fb", "/pub/x;v=1", "/pub/100%25", "/pub/README.", "/pub/a%2F..%2Fb"])(
  "%s passes as it came",
  async (path) => expect((await gateway.send(path)).text).toBe(`open ${path}`),
);

test("nginx gets Max-Forwards less one, and nothing at 0 or for OPTIONS *", async () => {
  const ask = async (path, hops) => {
    const { status, text, headers } = await gateway.send(path, {
      method: "OPTIONS",
      headers: { "max-forwards": hops },
    });
    return [status, text, headers.server?.slice(0, 5)];
  };
  expect(await ask("/hops", 2)).toEqual([200, "OPTIONS 1", "nginx"]);
  expect(await ask("/hops", 0)).toEqual([200, "", undefined]);
  expect(await ask("*", 2)).toEqual([200, "", undefined]);
  const overHttp2 = await http2Call(http2Session(gateway.port), { ":method": "OPTIONS", ":path": "*" });
  expect(overHttp2.headers).toMatchObject({ ":status": 200, "content-length": "0" });
});

test("a malformed response of nginx's is a 502", async () => {
  expect((await gateway.send("/smuggling")).status).toBe(502);
});
