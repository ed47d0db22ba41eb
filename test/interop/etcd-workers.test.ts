import { readdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { folderWith } from "../support/files.ts";
import { serveConfig } from "../support/gateway.ts";
import { eventually, expectToReach, lanes, namedBackends } from "../support/upstream.ts";
import { etcdServer } from "./etcd-server.ts";

test("workers follow etcd through the main process, which keeps the list in cache_dir", async () => {
  const [etcd, { a, b }] = await Promise.all([etcdServer(onTestFinished), namedBackends("ab", onTestFinished)]);
  const cache_dir = folderWith();
  const list = ({ address }) => etcd.put("/services/shop/one", JSON.stringify({ address }));
  await list(a);
  const gateway = await serveConfig({
    server: { workers: 2, service: [{ protocol: "http", ip: "127.0.0.1", port: 0 }] },
    plugins: { selector: { etcd: { address: etcd.address, Prefix: "/services", cache_dir } } },
    ...lanes({ shop: { target: "etcd://shop" } }),
  });
  const everyWorker = { send: (path) => gateway.send(path, { headers: { connection: "close" } }) };
  await expectToReach(everyWorker, "/shop", "a");
  await list(b);
  await expectToReach(everyWorker, "/shop", "b");
  await eventually(() => expect(readdirSync(cache_dir)).toEqual([expect.stringMatching(/^etcd-\w+\.json$/)]));
});
