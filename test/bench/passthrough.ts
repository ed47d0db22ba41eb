import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { folderWith, NOTE } from "../support/files.ts";
import { startProcess } from "../support/process.ts";
import { httpCaller } from "./load.ts";
import { measureServers } from "./measure.ts";
import { CORE, gateway, printServers, printTarget, server, track } from "./rig.ts";

/** One process that does the gateway's work: kept-alive connections on both sides, and X-Forwarded-* set. */
async function nginx(backendPort) {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const folder = folderWith({
    "nginx.conf": `daemon off; master_process off; pid nginx.pid; error_log stderr notice;
      events { worker_connections 4096; }
      http {
        access_log off; keepalive_requests 100000000;
        client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
        upstream backend { server 127.0.0.1:${backendPort}; keepalive 128; keepalive_requests 100000000; }
        server {
          listen 127.0.0.1:${port};
          location / {
            proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";
            proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Proto $scheme; proxy_set_header X-Forwarded-Host $host;
          }
        }
      }`,
  });
  const args = ["-c", CORE.measured, "nginx", "-e", "stderr", "-p", folder, "-c", join(folder, "nginx.conf")];
  return track({ ...(await startProcess("taskset", args, (lines) => lines.at(-1).includes("getrlimit"))), port });
}

export async function passthrough() {
  if (spawnSync("nginx", ["-v"]).error)
    return console.log("skipped: nginx is not on the PATH (on Debian: apt-get install nginx-light)");
  const backend = await server("http-fixed", CORE.other);
  const caller = httpCaller("/echo", NOTE);
  const results = await measureServers([
    { name: "nginx", server: await nginx(backend.port), caller },
    {
      name: "HTTP passthrough",
      server: await gateway("--upstream", `http://127.0.0.1:${backend.port}`, "--listen", "127.0.0.1:0"),
      caller,
    },
    { name: "bare node:http and undici", server: await server("undici-floor", CORE.measured, backend.port), caller },
  ]);
  printServers(results);
  printTarget("CPU over nginx", results[1].cpuOver(0), "at most", 2.5);
  console.log(`       bare node:http and undici over nginx: ${results[2].cpuOver(0).toFixed(2)}`);
}
