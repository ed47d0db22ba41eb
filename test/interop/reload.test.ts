import { once } from "node:events";
import { appendFileSync, readdirSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { folderWith } from "../support/files.ts";
import { client, configText, demoBackend, exposed, STREAMS } from "../support/gateway.ts";
import { BIN, startProcess } from "../support/process.ts";
import { copyGoogleApi, GOOGLE_PROTOS, HEAP_PROBE, heapMegabytes } from "../support/reload.ts";

const PATIENT = { timeout: 600_000 };

/** A gateway whose heap is capped, with a client of these .proto files beside the demo's. */
async function start(proto, capMb) {
  const { port } = await demoBackend("trpc");
  const file = join(folderWith(), "gateway.yaml");
  let timeout = 1000;
  const save = () => {
    const api = client("api", "trpc", port, { proto, expose: true, timeout: ++timeout });
    writeFileSync(file, configText({ client: [client("demo", "trpc", port, exposed), api] }));
  };
  save();
  const args = [`--max-old-space-size=${capMb}`, ...HEAP_PROBE, BIN, "--conf", file];
  const gateway = await startProcess(process.execPath, args, (lines) => lines.at(-1).includes('"msg":"ready"'));
  onTestFinished(() => gateway.stop());
  const logs = (msg) => gateway.lines.filter((line) => line.includes(`"msg":"${msg}"`)).map((line) => JSON.parse(line));
  /** Gives how many files were compiled. */
  async function reload() {
    const before = logs("reloaded").length;
    save();
    await expect.poll(() => logs("reloaded").length, PATIENT).toBeGreaterThan(before);
    return logs("reloaded")[before].compiled;
  }
  return { ...gateway, reload, port: Number(logs("listening")[0].address.split(":")[1]) };
}

test("with all of Google's APIs, reloads compile nothing, and memory stays one generation's", PATIENT, async () => {
  // protobuf's own folder holds test files of a later edition.
  const paths = readdirSync(join(GOOGLE_PROTOS, "google"), { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && entry.name !== "protobuf")
    .map(({ name }) => join(GOOGLE_PROTOS, "google", name));
  const gateway = await start({ paths, include: [GOOGLE_PROTOS] }, 3000);
  const first = await heapMegabytes(gateway);
  expect([await gateway.reload(), await gateway.reload()]).toEqual([0, 0]);
  expect(await heapMegabytes(gateway)).toBeLessThan(first * 1.1);
});

test("a stream opened after each of 12 reloads of 155 changed files keeps none of those schemas", PATIENT, async () => {
  const { proto, files } = copyGoogleApi("cloud/discoveryengine", folderWith());
  const gateway = await start(proto, 1000);
  const heaps = [];
  for (let round = 1; round <= 12; round++) {
    for (const file of files) appendFileSync(file, `// ${round}\n`);
    await gateway.reload();
    const headers = { "content-type": "application/x-ndjson" };
    const stream = request(`http://127.0.0.1:${gateway.port}${STREAMS}/Chat`, {
      method: "POST",
      headers,
      agent: false,
    });
    onTestFinished(() => void stream.destroy());
    stream.on("error", () => undefined).write("{}\n");
    const [response] = await once(stream, "response");
    await once(
      response.on("error", () => undefined),
      "data",
    );
    if (round === 1 || round === 12) heaps.push(await heapMegabytes(gateway));
  }
  expect(heaps[1]).toBeLessThan(heaps[0] * 1.2);
});
