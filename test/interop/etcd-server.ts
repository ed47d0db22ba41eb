import { join } from "node:path";
import { folderWith } from "../support/files.ts";
import { unusedPort } from "../support/peers.ts";
import { startProcess } from "../support/process.ts";
import { eventually } from "../support/upstream.ts";

const base64 = (text) => Buffer.from(text).toString("base64");
const textOf = (encoded = "") => Buffer.from(encoded, "base64").toString();
const unusedUrl = async () => `http://127.0.0.1:${await unusedPort()}`;

export async function etcdCluster(size, whenDone) {
  const peerUrls = await Promise.all(Array.from({ length: size }, unusedUrl));
  const cluster = {
    "initial-cluster": peerUrls.map((url, index) => `m${index}=${url}`).join(),
    "election-timeout": 500,
  };
  const start = (peerUrl, index) => etcdServer(whenDone, { peerUrl, moreFlags: { ...cluster, name: `m${index}` } });
  return Promise.all(peerUrls.map(start));
}

/**
 * Runs the `etcd` of the PATH on loopback. The tests reach it by its JSON gateway, independently of our client.
 * `tls` holds the paths of `ca`, `cert` and `key`, for a second port that asks for a client certificate.
 */
export async function etcdServer(whenDone, { tls, peerUrl, moreFlags } = {}) {
  const [port, securePort] = [await unusedPort(), await unusedPort()];
  const url = `http://127.0.0.1:${port}`;
  peerUrl ??= await unusedUrl();
  const urls = tls ? `${url},https://127.0.0.1:${securePort}` : url;
  const flags = {
    "listen-client-urls": urls,
    "advertise-client-urls": urls,
    "listen-peer-urls": peerUrl,
    "initial-advertise-peer-urls": peerUrl,
    "initial-cluster": `default=${peerUrl}`,
    "heartbeat-interval": 20,
    "election-timeout": 200,
    ...(tls && { "trusted-ca-file": tls.ca, "cert-file": tls.cert, "key-file": tls.key, "client-cert-auth": true }),
    ...moreFlags,
  };
  let [data, running] = [];

  async function post(path, body = {}) {
    const response = await fetch(`${url}/v3/${path}`, { method: "POST", body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.json();
  }

  async function start({ wiped = false } = {}) {
    if (wiped || data === undefined) data = join(folderWith(), "data");
    const args = Object.entries({ ...flags, "data-dir": data }).map(([name, value]) => `--${name}=${value}`);
    running = await startProcess("etcd", args, () => true);
    const unlessItWantsAPassword = (error) => /user name is empty/.test(error.message) || Promise.reject(error);
    await eventually(() => post("kv/range", { key: base64("x") }).catch(unlessItWantsAPassword));
  }

  whenDone(() => running?.stop());
  await start();
  return {
    port,
    address: `127.0.0.1:${port}`,
    secureAddress: `127.0.0.1:${securePort}`,
    start,
    stop: () => running.stop(),
    post,
    /** How many logins it has been asked for over gRPC, by its own count. */
    async logins() {
      const text = await (await fetch(`${url}/metrics`)).text();
      return Number(/^grpc_server_started_total\{grpc_method="Authenticate".* (\d+)$/m.exec(text)[1]);
    },
    async enableAuth(password) {
      await post("auth/user/add", { name: "root", password });
      await post("auth/role/add", { name: "root" });
      await post("auth/user/grant", { user: "root", role: "root" });
      await post("auth/enable");
    },
    put: (key, value) => post("kv/put", { key: base64(key), value: base64(value) }),
    delete: (key) => post("kv/deleterange", { key: base64(key) }),
    /** In one revision. A null deletes its key. */
    change: (values) =>
      post("kv/txn", {
        success: Object.entries(values).map(([key, value]) =>
          value === null
            ? { request_delete_range: { key: base64(key) } }
            : { request_put: { key: base64(key), value: base64(value) } },
        ),
      }),
    async list(prefix) {
      const { kvs = [] } = await post("kv/range", { key: base64(prefix), range_end: base64(`${prefix}~`) });
      return kvs.map(({ key, value, lease }) => ({ key: textOf(key), value: textOf(value), lease }));
    },
    async compact() {
      const { header } = await post("kv/put", { key: base64("later") });
      await post("kv/compaction", { revision: header.revision, physical: true });
    },
  };
}
