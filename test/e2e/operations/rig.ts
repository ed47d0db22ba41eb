import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { dump, load } from "js-yaml";
import { expect, onTestFinished } from "vitest";
import { folderWith } from "../../support/files.ts";
import { client, configText, route, send, serve } from "../../support/gateway.ts";
import { httpBackend } from "../../support/http-backend.ts";
import { eventually, logged } from "../../support/upstream.ts";

/** As `configText`, with more keys under `server`. */
export function textOf({ server, ...config }) {
  const whole = load(configText(config));
  return dump({ ...whole, server: { ...whole.server, ...server } }, { skipInvalid: true });
}

/** A gateway with an admin port, unless `server.admin` says otherwise. */
export async function operate(config, { files = {}, ...options } = {}) {
  const text = (each) => textOf({ ...each, server: { admin: { address: "127.0.0.1:0" }, ...each.server } });
  const folder = folderWith({ "gateway.yaml": text(config), ...files });
  const file = join(folder, "gateway.yaml");
  const gateway = await serve(["--conf", file], options);
  const adminPort = Number(logged(gateway, "admin port open")[0]?.admin.split(":").at(-1));
  const admin = (path, request) => send(adminPort, path, request);
  const metrics = async () => parseMetrics((await admin("/metrics")).text);
  return {
    ...gateway,
    folder,
    file,
    adminPort,
    admin,
    metrics,
    metric: async (name, labels) => (await metrics()).sum(name, labels),
    /** Takes a configuration, or a file's text. */
    save(next) {
      writeFileSync(`${file}.new`, typeof next === "string" ? next : text(next));
      renameSync(`${file}.new`, file);
    },
    told: (words, times = 1) => eventually(() => expect(logged(gateway, words).length).toBeGreaterThanOrEqual(times)),
  };
}

const LABEL = /(\w+)="((?:[^"\\\n]|\\[\\"n])*)"/g;
const SAMPLE = new RegExp(
  `^trpc_bridge_(?<name>\\w+)(?:\\{(?<labels>(?:${LABEL.source},?)*)\\})? (?<value>[\\d.e+-]+)$`,
);

/** Throws at a line that is not in Prometheus's text format. */
function parseMetrics(text) {
  const lines = text.split("\n").filter((line) => line !== "" && !/^# (HELP|TYPE) /.test(line));
  const samples = lines.map((line) => {
    const { name, labels = "", value } = SAMPLE.exec(line)?.groups ?? expect.unreachable(`not a sample: ${line}`);
    const pairs = [...labels.matchAll(LABEL)].map(([, key, quoted]) => [key, JSON.parse(`"${quoted}"`)]);
    return { name, labels: Object.fromEntries(pairs), value: Number(value) };
  });
  const all = (name, labels = {}) =>
    samples.filter(
      (sample) => sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
    );
  return { text, samples, all, sum: (name, labels) => all(name, labels).reduce((sum, { value }) => sum + value, 0) };
}

/** An HTTP backend that holds each request for a path with `hold` in it until `release`, and a route to it. */
export async function holdingBackend(keys = {}) {
  const held = [];
  const backend = await httpBackend((request, response) => {
    request.resume();
    if (request.url.includes("hold")) held.push(response);
    else response.end("ok");
  });
  return {
    ...backend,
    held,
    config: { client: [client("web", "fasthttp", backend.port, keys)], router: [route("/", "web")] },
    holds: (count) => eventually(() => expect(held).toHaveLength(count)),
    release() {
      for (const response of held.splice(0)) response.end("ok");
    },
  };
}

/** A TCP connection, and all that it has been sent. */
export async function rawSocket(port, options = {}) {
  const socket = connect({ port, host: "127.0.0.1", ...options }).on("error", () => undefined);
  onTestFinished(() => socket.destroy());
  const raw = { socket, text: "", closed: new Promise((resolve) => socket.on("close", resolve)) };
  socket.on("data", (chunk) => {
    raw.text += chunk.toString("latin1");
  });
  await once(socket, "connect");
  return raw;
}

/** Runs `call` in some loops until `stop`, which gives the number that succeeded, and the failures. */
export function steadyLoad(call, loops = 4) {
  const load = { successes: 0, failures: [] };
  let isStopped = false;
  const running = Array.from({ length: loops }, async () => {
    while (!isStopped)
      await call().then(
        () => load.successes++,
        (error) => load.failures.push(error.message),
      );
  });
  const stop = async () => {
    isStopped = true;
    await Promise.all(running);
    return load;
  };
  onTestFinished(stop);
  return {
    stop,
    /** Resolves once some more calls have succeeded. */
    async goesOn() {
      const before = load.successes;
      await eventually(() => expect(load.successes).toBeGreaterThan(before + 20));
    },
  };
}
