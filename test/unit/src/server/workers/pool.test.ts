import { expect, test, vi } from "vitest";
import { createLog } from "../../../../../src/log/log.ts";
import { WorkerPool } from "../../../../../src/server/workers/pool.ts";

const spawned = vi.hoisted(() => []);

/** A worker with no process. It answers at once, but for the commands in `silentAt`, which time out. */
vi.mock("../../../../../src/server/workers/handle.ts", () => ({
  WorkerHandle: class {
    state = "serving";
    isRetired = false;
    started = new Promise((resolve) => setImmediate(resolve, []));
    ended = new Promise(() => undefined);
    silentAt = [];
    events = [];
    constructor(number, bootstrap) {
      spawned.push(Object.assign(this, { number, bootstrap }));
    }
    async ask({ kind }) {
      this.events.push(kind);
      return this.silentAt.includes(kind) ? undefined : {};
    }
    drain() {
      Object.assign(this, { state: "draining", isRetired: true }).events.push("drained");
    }
    kill() {
      this.events.push("killed");
    }
  },
}));

const generation = () => ({
  loaded: { findings: new Map() },
  plan: { listeners: [], operations: {}, configuration: {} },
});

async function start() {
  spawned.length = 0;
  const first = generation();
  const pool = new WorkerPool(() => first, 2, createLog([], "fatal"));
  await pool.start();
  return { pool, first, events: () => spawned.map(({ events }) => events.join(" ")) };
}

test("a worker that does not prepare in time aborts the reload, and is replaced from the old generation", async () => {
  const { pool, first, events } = await start();
  spawned[1].silentAt = ["prepare"];
  await expect(pool.prepare(generation())).rejects.toThrow("the worker 2 has not loaded the new configuration");
  await expect.poll(events).toEqual(["prepare abort", "prepare abort drained", ""]);
  expect(spawned[2].bootstrap.findings).toBe(first.loaded.findings);
});

test("a worker that does not confirm the commit is killed", async () => {
  const { pool, events } = await start();
  spawned[0].silentAt = ["commit"];
  const next = generation();
  await pool.prepare(next);
  await pool.commit(next);
  expect(events()).toEqual(["prepare commit killed", "prepare commit"]);
});

test("a worker that is on its way out has no say", async () => {
  const { pool } = await start();
  spawned[0].silentAt = ["prepare"];
  const preparing = pool.prepare(generation());
  spawned[0].drain();
  await expect(preparing).resolves.toBe(0);
});
