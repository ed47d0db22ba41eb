import cluster from "node:cluster";
import { availableParallelism } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { type Address, BridgeError, type Log } from "../../../codecs/core/index.ts";
import { badConfiguration } from "../../files/problems.ts";
import { countersOf, keyOfInstance, mergeSnapshots } from "../../observe/merge.ts";
import { type Snapshot, trafficFilter } from "../../observe/snapshot.ts";
import { SOURCES } from "../../upstream/feeds/sources.ts";
import { type BoundListener, type CallServer, closeTimesOf, successorsOf } from "../call-server.ts";
import type { Generation } from "../generation.ts";
import { asSent, changesBetween } from "./bootstrap.ts";
import { WorkerHandle } from "./handle.ts";
import type { FindingChanges, SentListener } from "./messages.ts";

/** A worker that is too busy to answer counts with its last snapshot. */
const SNAPSHOT_TIMEOUT_MS = 2000;
const PREPARE_TIMEOUT_MS = 120_000;
/** A commit takes a few milliseconds, so a worker that takes this long is stuck. */
const COMMIT_TIMEOUT_MS = 10_000;
/** Workers that keep dying are started again after a pause that doubles up to this. */
const LONGEST_PAUSE_MS = 5000;
const STEADY_AFTER_MS = 10_000;
/** A signal to a whole group reaches its processes within this time. */
const SIGNAL_SPREAD_MS = 200;

/** Keeps worker processes running. It holds their ports, and deals the connections out to them in turn. */
export class WorkerPool implements CallServer {
  listeners: readonly BoundListener[] = [];
  restarts: number = 0;
  private readonly log: Log;
  private readonly workers: Set<WorkerHandle> = new Set();
  /** The log levels by writer, as set through the admin port. */
  private readonly levels: Map<number, string> = new Map();
  private readonly current: () => Generation;
  /** The workers that have been asked to prepare a reload, and await its commit or abort. */
  private readonly preparing: Set<WorkerHandle> = new Set();
  private wanted: number;
  /** The counters of the workers that have ended. */
  private endedCounters: Snapshot = mergeSnapshots([]);
  private pause: NodeJS.Timeout | undefined = undefined;
  private pauseMs: number = 0;
  private lastCrashAt: number = Number.NEGATIVE_INFINITY;
  /** While a whole set of workers starts, or once all are closing, none is spawned or drained singly. */
  private state: "renewing" | "steady" | "closing" = "renewing";

  constructor(current: () => Generation, count: number, log: Log) {
    this.current = current;
    this.wanted = count;
    this.log = log;
    cluster.schedulingPolicy = cluster.SCHED_RR;
    // What workers print goes through this process's log buffers. A shared descriptor would block in all of them.
    cluster.setupPrimary({ serialization: "advanced", stdio: ["ignore", "pipe", "pipe", "ipc"] });
  }

  get serving(): boolean {
    return this.inState("serving").length > 0;
  }

  async start(): Promise<void> {
    await this.spawnAll();
    if (this.state === "renewing") this.state = "steady";
  }

  /** Starts new workers, and only when all of them serve lets the old ones go. If one fails, the old ones stay. */
  async renew(): Promise<void> {
    if (this.state !== "steady") return;
    this.state = "renewing";
    const old = [...this.workers];
    try {
      await this.spawnAll();
      for (const worker of old) this.drain(worker);
    } finally {
      if (this.state === "renewing") this.state = "steady";
      this.adjust();
    }
  }

  async prepare({ loaded }: Generation): Promise<number> {
    const changes = changesBetween(this.current().loaded.findings, loaded.findings);
    let compiledFiles = 0;
    try {
      // A worker that is spawned meanwhile starts from the generation in force, and so must be asked too.
      for (let batch = this.nextToPrepare(); batch.length > 0; batch = this.nextToPrepare()) {
        const counts = await Promise.all(batch.map((worker) => this.askToPrepare(worker, changes)));
        compiledFiles = Math.max(compiledFiles, ...counts);
      }
    } catch (thrown) {
      this.abort();
      throw thrown;
    }
    return compiledFiles;
  }

  async commit({ plan }: Generation): Promise<void> {
    const successors = successorsOf(this.listeners, plan);
    this.listeners = this.listeners.map(({ plan: old, address }, index) => ({
      plan: successors[index] ?? old,
      address,
    }));
    this.wanted = plan.operations.workers ?? this.wanted;
    const commits = [...this.preparing].map(async (worker) => {
      const result = await worker.ask({ kind: "commit" }, COMMIT_TIMEOUT_MS);
      // A worker that has not committed must not serve the old generation beside the others. Its successor starts from
      // the new one.
      if ((result === undefined || result.failure !== undefined) && !worker.isRetired) worker.kill();
    });
    this.preparing.clear();
    await Promise.all(commits);
    this.adjust();
  }

  private abort(): void {
    for (const worker of this.preparing) void worker.ask({ kind: "abort" }, COMMIT_TIMEOUT_MS);
    this.preparing.clear();
  }

  /** This process takes no calls, so only its own figures count, and not its view of the instances. */
  async snapshot({ processes }: Snapshot): Promise<Snapshot> {
    const asked = this.inState("serving", "draining");
    await Promise.all(asked.map((worker) => worker.ask({ kind: "snapshot" }, SNAPSHOT_TIMEOUT_MS)));
    const living = [...this.workers].flatMap((worker) => worker.snapshot ?? []);
    const known = new Set(living.flatMap(({ instances }) => instances.map(keyOfInstance)));
    const { routes, instances } = this.endedCounters;
    this.endedCounters = {
      ...this.endedCounters,
      routes: routes.length === 0 ? routes : routes.filter(trafficFilter(this.current().plan)),
      instances: instances.filter((instance) => living.length === 0 || known.has(keyOfInstance(instance))),
    };
    return mergeSnapshots([{ routes: [], errors: [], instances: [], processes }, ...living, this.endedCounters]);
  }

  async awaited(): Promise<string[]> {
    const ask = async (worker: WorkerHandle): Promise<readonly string[]> =>
      (await worker.ask({ kind: "awaited" }, SNAPSHOT_TIMEOUT_MS))?.awaited ?? [
        `word from the worker ${worker.number}`,
      ];
    return (await Promise.all(this.inState("serving").map(ask))).flat();
  }

  setLogLevel(writer: number, level: string): void {
    this.levels.set(writer, level);
    for (const worker of this.workers) this.passLevels(worker);
  }

  async close(waitMs: number, graceMs: number): Promise<void> {
    this.state = "closing";
    clearTimeout(this.pause);
    await Promise.all([...this.workers].map((worker) => worker.drain(waitMs, graceMs)));
  }

  private inState(...states: WorkerHandle["state"][]): WorkerHandle[] {
    return [...this.workers].filter(({ state }) => states.includes(state));
  }

  /** Preparing keeps a core busy, so half of the cores are left to the calls. */
  private nextToPrepare(): WorkerHandle[] {
    const unasked = this.inState("starting", "serving").filter((worker) => !this.preparing.has(worker));
    return unasked.slice(0, Math.ceil(availableParallelism() / 2));
  }

  /** Has one worker prepare a reload, and resolves with how many .proto files it compiled. */
  private async askToPrepare(worker: WorkerHandle, changes: FindingChanges): Promise<number> {
    this.preparing.add(worker);
    const result = await worker.ask({ kind: "prepare", changes }, PREPARE_TIMEOUT_MS);
    // A worker that is on its way out, or could not start on the old configuration, has no say on the new one.
    if (worker.isRetired || !(await worker.started.catch(() => undefined))) return 0;
    const refusal = (cause: string): BridgeError => badConfiguration(`the worker ${worker.number} ${cause}`);
    if (result?.failure !== undefined) throw refusal(`cannot load the new configuration:\n${result.failure}`);
    if (result !== undefined) return result.compiledFiles ?? 0;
    // The new configuration may be what ended it, and would then end each successor too.
    if (worker.state === "ended") throw refusal("ended while it was loading the new configuration");
    void this.replace(worker);
    throw refusal(`has not loaded the new configuration after ${PREPARE_TIMEOUT_MS / 1000} s, and will be replaced`);
  }

  /**
   * Starts a whole set of workers. The first goes alone, so that a mistake shows once, and a stale socket file is
   * removed once.
   */
  private async spawnAll(): Promise<void> {
    const spawned = [this.spawn(undefined)];
    try {
      const addresses = (await spawned[0]?.started) ?? [];
      while (spawned.length < this.wanted && this.state !== "closing") spawned.push(this.spawn(undefined));
      await Promise.all(spawned.map(({ started }) => started));
      this.bind(addresses);
    } catch (thrown) {
      for (const worker of spawned) this.drain(worker);
      throw thrown;
    }
  }

  private bind(addresses: readonly Address[]): void {
    this.listeners = this.current().plan.listeners.map((plan, index) => ({
      plan,
      address: addresses[index] ?? plan.options.address,
    }));
  }

  private adjust(): void {
    if (this.state !== "steady") return;
    const active = this.inState("starting", "serving");
    for (const worker of active.slice(this.wanted)) this.drain(worker);
    for (let count = active.length; count < this.wanted; count++) void this.spawnOne();
  }

  /** Starts one more worker, and resolves with whether it serves. */
  private async spawnOne(): Promise<boolean> {
    try {
      await this.spawn(this.listeners.map(asSent)).started;
      return true;
    } catch (thrown) {
      if (this.state !== "closing")
        this.log.error({}, `cannot start a worker: ${BridgeError.from(thrown).fullMessage}`);
      return false;
    }
  }

  /** Replaces a worker that got a signal. If its whole group got one, the gateway is closing by the end of the wait. */
  private async onSignalled(worker: WorkerHandle): Promise<void> {
    await sleep(SIGNAL_SPREAD_MS, undefined, { ref: false });
    await this.replace(worker);
  }

  /** Starts a successor, and drains the worker once that serves. */
  private async replace(worker: WorkerHandle): Promise<void> {
    if (this.state === "steady" && worker.state === "serving" && (await this.spawnOne())) this.drain(worker);
  }

  private spawn(listeners: readonly SentListener[] | undefined): WorkerHandle {
    // The lowest number that is free, which keeps the metrics' labels few.
    const taken = new Set([...this.workers].map(({ number }) => number));
    let number = 1;
    while (taken.has(number)) number++;
    const bootstrap = { findings: this.current().loaded.findings, listeners, sources: [...SOURCES.keys()] };
    const worker: WorkerHandle = new WorkerHandle(number, bootstrap, this.log, () => void this.onSignalled(worker));
    this.workers.add(worker);
    this.passLevels(worker);
    worker.started.then(
      () => this.log.info({ worker: number, pid: worker.pid }, "worker started"),
      () => undefined,
    );
    void worker.ended.then((cause) => this.onEnd(worker, cause));
    return worker;
  }

  private drain(worker: WorkerHandle): void {
    void worker.drain(0, closeTimesOf(this.current().plan).graceMs);
  }

  private passLevels(worker: WorkerHandle): void {
    for (const [writer, level] of this.levels) void worker.ask({ kind: "level", writer, level }, SNAPSHOT_TIMEOUT_MS);
  }

  private onEnd(worker: WorkerHandle, cause: string): void {
    this.workers.delete(worker);
    if (worker.snapshot !== undefined)
      this.endedCounters = mergeSnapshots([this.endedCounters, countersOf(worker.snapshot)]);
    if (worker.isRetired || this.state === "closing") return;
    const now = performance.now();
    this.pauseMs = now - this.lastCrashAt > STEADY_AFTER_MS ? 0 : Math.min(2 * this.pauseMs + 100, LONGEST_PAUSE_MS);
    this.lastCrashAt = now;
    this.restarts++;
    this.log.error({ worker: worker.number, pid: worker.pid }, `a worker ended with ${cause}, and will be replaced`);
    clearTimeout(this.pause);
    this.pause = setTimeout(() => this.adjust(), this.pauseMs);
  }
}
