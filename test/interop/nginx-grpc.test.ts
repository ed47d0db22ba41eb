// Real nginx stands between the gateway and a gRPC backend, and ends each connection after its quota of calls.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { folderWith } from "../support/files.ts";
import { client, demoBackend, exposed, PROBE, route, STREAMS, send, serveConfig } from "../support/gateway.ts";
import { decodeNote, encodeNote, grpcJsClient } from "../support/grpc-js.ts";
import { unusedPort } from "../support/peers.ts";
import { eventually } from "../support/upstream.ts";

/** 1,000 is nginx's default. */
const QUOTAS = [1000, 50];
const CALLS = 2400;
const AT_ONCE = 200;

const backend = await demoBackend("grpc", afterAll);
const ports = [await unusedPort(), await unusedPort(), await unusedPort()];
const servers = QUOTAS.map(
  (quota, index) => `server {
    listen 127.0.0.1:${ports[index]} http2;
    keepalive_requests ${quota};
    location / { grpc_pass grpc://127.0.0.1:${backend.port}; }
  }`,
);
const folder = folderWith({
  "nginx.conf": `daemon off; master_process off; pid nginx.pid; error_log stderr crit; events { worker_connections 4096; }
http {
  access_log off;
  ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`).join(" ")}
  ${servers.join("\n")}
  server { listen 127.0.0.1:${ports[2]}; return 204; }
}`,
});
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
const nginx = spawn("nginx", ["-p", folder, "-e", "stderr", "-c", join(folder, "nginx.conf")], {
  env,
  stdio: "inherit",
});
afterAll(() => void nginx.kill());
await eventually(() => send(ports[2], "/"));

/** The messages of the calls that fail. */
async function failuresOf(call) {
  const failures = [];
  let made = 0;
  async function keepCalling() {
    while (made < CALLS) await call(++made).catch(({ message }) => failures.push(message));
  }
  await Promise.all(Array.from({ length: AT_ONCE }, keepCalling));
  return failures;
}

describe.each(QUOTAS)("with a GOAWAY every %i calls, none fails", (quota) => {
  const port = ports[QUOTAS.indexOf(quota)];

  test("of server streams", async () => {
    const caller = grpcJsClient((await serveConfig({ client: [client("a", "grpc", port, exposed)] })).port);
    const count = async (number) => {
      const note = { text: String(number), count: 2 };
      const replies = await caller.makeServerStreamRequest(`${STREAMS}/Count`, encodeNote, decodeNote, note).toArray();
      expect(replies.at(-1)).toEqual(note);
    };
    expect(await failuresOf(count)).toEqual([]);
  });

  test("of unary calls and client streams with no schema", async () => {
    const gateway = await serveConfig({ client: [client("a", "grpc", port)], router: [route("/", "a")] });
    const caller = grpcJsClient(gateway.port);
    const either = async (count) => {
      const [path, notes] = count % 2 === 0 ? [`${PROBE}/Echo`, [count]] : [`${STREAMS}/Sum`, [1, count - 2, 1]];
      const stream = caller.makeBidiStreamRequest(path, encodeNote, decodeNote);
      for (const each of notes) stream.write({ count: each });
      const [[reply], [status]] = await Promise.all([stream.end().toArray(), once(stream, "status")]);
      expect([reply.count, status.code]).toEqual([count, 0]);
    };
    expect(await failuresOf(either)).toEqual([]);
  });
});
