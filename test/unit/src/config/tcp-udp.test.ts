import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Problems } from "../../../../src/files/problems.ts";
import { loadPlan } from "../../../../src/server/plan.ts";
import { standardRegistry } from "../../../../src/server/registry.ts";
import { DEMO_PROTOS, folderWith, ROOT } from "../../../support/files.ts";
import { client, configText, matching, route } from "../../../support/gateway.ts";

async function problemsOf(text) {
  const problems = new Problems();
  const conf = join(folderWith({ "gateway.yaml": text }), "gateway.yaml");
  await loadPlan({ conf }, standardRegistry(), problems).catch(
    (thrown) => problems.errors.length > 0 || Promise.reject(thrown),
  );
  const lines = (kind, list) => list.map(({ message }) => `${kind}: ${message}`);
  return [...lines("error", problems.errors), ...lines("warning", problems.warnings)];
}

const page = readFileSync(join(ROOT, "docs/tcp-udp.md"), "utf8");

test.each([...page.matchAll(/^```yaml (\S+)\n(.*?)^```/gms)].map((found) => found.slice(1)))(
  "the page's %s has no problem",
  async (_, text) => expect(await problemsOf(text)).toEqual([]),
);

const base = {
  listeners: [{ protocol: "tcp", port: 7000 }],
  router: [matching({ ports: [7000] }, "tcp")],
  client: [client("tcp", "tcp", 1), client("udp", "udp", 1), client("trpc", "trpc", 1)],
};
const both = ["tcp", "trpc"].map((service) => ({ service, weight: 1 }));

test.each([
  [{ router: [route("/", "tcp")] }, "error: method does not apply to a route to a tcp client"],
  [{ router: [matching({ paths: ["/a"] }, "tcp")] }, "error: paths does not apply"],
  [{ router: [matching({ ports: [7000] }, "tcp", { host: ["a"] })] }, "error: host does not apply"],
  [{ router: [matching({ snis: ["a"] }, "udp")] }, "error: snis does not apply to a route to a udp client"],
  [{ router: [{ match: { ports: [7000] }, target_service: both }] }, "error: a tcp client cannot share a route"],
  [{ client: [client("tcp", "tcp", 1, { proto: { paths: [DEMO_PROTOS] } })] }, "error: a tcp client takes bytes"],
  [{ client: [client("tcp", "grpc", 1, { network: "udp" })] }, "error: the protocol grpc does not run over udp"],
  [{ client: [client("tcp", "trpc", 1, { network: "udp", ca_cert: "root" })] }, "error: there is no TLS over UDP"],
  [{ listeners: [{ network: "udp" }] }, "error: the protocol http does not run over udp"],
  [{ listeners: [{ protocol: "udp", address: "unix://a" }] }, "error: UDP needs a port"],
  [
    {
      listeners: [
        { protocol: "udp", port: 1 },
        { protocol: "trpc", network: "tcp,udp", port: 1 },
      ],
    },
    "error: 127.0.0.1:1 is also",
  ],
  [
    { router: [matching({ snis: ["a"] }, "tcp")] },
    "warning: this route is never reached; add a listener with protocol: tls",
  ],
  [{ router: [matching({ ports: [7000] }, "trpc")] }, "warning: no route takes what comes to this listener"],
])("%j is explained", async (change, expected) => {
  expect(await problemsOf(configText({ ...base, ...change }))).toContainEqual(expect.stringContaining(expected));
});
