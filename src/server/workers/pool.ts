import cluster from "node:cluster";
import { setTimeout as sleep } from "node:timers/promises";
import { BridgeError } from "../../../codecs/error.ts";
import type { Address, Log } from "../../../codecs/protocol.ts";
import { badConfiguration } from "../../files/problems.ts";
import { keyOfInstance, legacyOf, mergeSnapshots } from "../../observe/merge.ts";
import { type Snapshot, trafficFilter } from "../../observe/snapshot.ts";
import { type BoundListener, type Crew, closeTimesOf, successorsOf } from "../call-server.ts";
import type { Plan } from "../plan.ts";
import { asSent, textsOf } from "./bootstrap.ts";
import { WorkerHandle } from "./handle.ts";
import type { SentListener } from "./messages.ts";

/** A worker that is too busy to answer counts with its last snapshot. */
const SNAPSHOT_TIMEOUT_MS = 2000;
const RELOAD_TIMEOUT_MS = 60_000;
/** Workers that keep dying are started again after a pause that doubles up to this. */
const LONGEST_PAUSE_MS = 5000;
const STEADY_AFTER_MS = 10_000;
/** A signal to a whole group reaches its processes within this. */
const SIGNAL_SPREAD_MS = 200;

/** Keeps worker processes running. It holds their ports, and deals the connections out to them in turn. */
export class Supervisor implements Crew {
  listeners: readonly BoundListener[] = [];
  restarts: number = 0;
  private readonly log: Log;
  private readonly workers: Set<WorkerHandle> = new Set();
  /** By writer, as set through the admin port. */
  private readonly levels: Map<number, string> = new Map();
  /** With the routes that reflection has brought. */
  private readonly currentPlan: () => Plan;
  private wanted: number;
  /** The counters of the workers that have ended. */
  private legacy: Snapshot = mergeSnapshots([]);
  private pause: NodeJS.Timeout | undefined = undefined;
  private pauseMs: number = 0;
  private troubledAt: number = Number.NEGATIVE_INFINITY;
  /** While a whole generation starts, or once all are closing, nobody is hired or dismissed singly. */
  private state: "renewing" | "steady" | "closing" = "renewing";

  constructor(currentPlan: () => Plan, count: number, log: Log) {
    this.currentPlan = currentPlan;
    this.wanted = count;
    this.log = log;
    cluster.schedulingPolicy = cluster.SCHED_RR;
    cluster.setupPrimary({ serialization: "advanced" });
  }

  get serving(): boolean {
    return this.inState("serving").length > 0;
  }

  async start(): Promise<void> {
    await this.hireGeneration();
    if (this.state === "renewing") this.state = "steady";
  }

  /** Starts new workers, and only when all of them serve lets the old ones go. If one fails, the old ones stay. */
  async renew(): Promise<void> {
    if (this.state !== "steady") return;
    this.state = "renewing";
    const old = [...this.workers];
    try {
      await this.hireGeneration();
      for (const worker of old) this.dismiss(worker);
    } finally {
      if (this.state === "renewing") this.state = "steady";
      this.adjust();
    }
  }

  async adopt(plan: Plan): Promise<void> {
    const successors = successorsOf(this.listeners, plan);
    this.listeners = this.listeners.map((bound, index) => ({ ...bound, plan: successors[index] ?? bound.plan }));
    this.wanted = plan.operations.workers ?? this.wanted;
    const texts = textsOf(plan);
    const reloads = this.inState("starting", "serving").map(async (worker) => {
      const failure = (await worker.ask({ kind: "reload", texts }, RELOAD_TIMEOUT_MS))?.failure;
      return failure === undefined ? [] : [`the worker ${worker.number} could not follow: ${failure}`];
    });
    const [failure] = (await Promise.all(reloads)).flat();
    this.adjust();
    if (failure !== undefined) throw badConfiguration(failure);
  }

  /** This process takes no calls, so only its own figures count, and not its view of the instances. */
  async snapshot({ processes }: Snapshot): Promise<Snapshot> {
    const asked = this.inState("serving", "leaving");
    await Promise.all(asked.map((worker) => worker.ask({ kind: "snapshot" }, SNAPSHOT_TIMEOUT_MS)));
    const living = [...this.workers].flatMap((worker) => worker.snapshot ?? []);
    const known = new Set(living.flatMap(({ instances }) => instances.map(keyOfInstance)));
    const { routes, instances } = this.legacy;
    this.legacy = {
      ...this.legacy,
      routes: routes.length === 0 ? routes : routes.filter(trafficFilter(this.currentPlan().router)),
      instances: instances.filter((instance) => living.length === 0 || known.has(keyOfInstance(instance))),
    };
    return mergeSnapshots([{ routes: [], errors: [], instances: [], processes }, ...living, this.legacy]);
  }

  setLogLevel(writer: number, level: string): void {
    this.levels.set(writer, level);
    for (const worker of this.workers) this.passLevels(worker);
  }

  async close(waitMs: number, graceMs: number): Promise<void> {
    this.state = "closing";
    clearTimeout(this.pause);
    await Promise.all([...this.workers].map((worker) => worker.dismiss(waitMs, graceMs)));
  }

  private inState(...states: WorkerHandle["state"][]): WorkerHandle[] {
    return [...this.workers].filter(({ state }) => states.includes(state));
  }

  /** The first goes alone, so that a mistake shows once, and a stale socket file is removed once. */
  private async hireGeneration(): Promise<void> {
    const hired = [this.hire(undefined)];
    try {
      const addresses = (await hired[0]?.started) ?? [];
      while (hired.length < this.wanted && this.state !== "closing") hired.push(this.hire(undefined));
      await Promise.all(hired.map(({ started }) => started));
      this.bind(addresses);
    } catch (thrown) {
      for (const worker of hired) this.dismiss(worker);
      throw thrown;
    }
  }

  private bind(addresses: readonly Address[]): void {
    this.listeners = this.currentPlan().listeners.map((plan, index) => ({
      plan,
      address: addresses[index] ?? plan.options.address,
    }));
  }

  private adjust(): void {
    if (this.state !== "steady") return;
    const active = this.inState("starting", "serving");
    for (const worker of active.slice(this.wanted)) this.dismiss(worker);
    for (let count = active.length; count < this.wanted; count++) void this.hireOne();
  }

  /** Resolves with whether it serves. */
  private async hireOne(): Promise<boolean> {
    try {
      await this.hire(this.listeners.map(asSent)).started;
      return true;
    } catch (thrown) {
      if (this.state !== "closing")
        this.log.error({}, `cannot start a worker: ${BridgeError.from(thrown).fullMessage}`);
      return false;
    }
  }

  /** A worker that is told to stop serves until its successor does. If all were told, we are closing by then. */
  private async relieve(worker: WorkerHandle): Promise<void> {
    await sleep(SIGNAL_SPREAD_MS, undefined, { ref: false });
    if (this.state === "steady" && worker.state === "serving" && (await this.hireOne())) this.dismiss(worker);
  }

  private hire(listeners: readonly SentListener[] | undefined): WorkerHandle {
    // The lowest number that is free, which keeps the metrics' labels few.
    const taken = new Set([...this.workers].map(({ number }) => number));
    let number = 1;
    while (taken.has(number)) number++;
    const briefing = { texts: textsOf(this.currentPlan()), listeners };
    const worker: WorkerHandle = new WorkerHandle(number, briefing, this.log, () => void this.relieve(worker));
    this.workers.add(worker);
    this.passLevels(worker);
    worker.started.then(
      () => this.log.info({ worker: number, pid: worker.pid }, "worker started"),
      () => undefined,
    );
    void worker.ended.then((cause) => this.onEnd(worker, cause));
    return worker;
  }

  private dismiss(worker: WorkerHandle): void {
    void worker.dismiss(0, closeTimesOf(this.currentPlan()).graceMs);
  }

  private passLevels(worker: WorkerHandle): void {
    for (const [writer, level] of this.levels) void worker.ask({ kind: "level", writer, level }, SNAPSHOT_TIMEOUT_MS);
  }

  private onEnd(worker: WorkerHandle, cause: string): void {
    this.workers.delete(worker);
    if (worker.snapshot !== undefined) this.legacy = mergeSnapshots([this.legacy, legacyOf(worker.snapshot)]);
    if (worker.dismissed || this.state === "closing") return;
    const now = performance.now();
    this.pauseMs = now - this.troubledAt > STEADY_AFTER_MS ? 0 : Math.min(2 * this.pauseMs + 100, LONGEST_PAUSE_MS);
    this.troubledAt = now;
    this.restarts++;
    this.log.error({ worker: worker.number, pid: worker.pid }, `a worker ended with ${cause}, and will be replaced`);
    clearTimeout(this.pause);
    this.pause = setTimeout(() => this.adjust(), this.pauseMs);
  }
}
