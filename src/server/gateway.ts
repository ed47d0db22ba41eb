import { setTimeout as sleep } from "node:timers/promises";
import { BridgeError } from "../../codecs/error.ts";
import type { Address } from "../../codecs/protocol.ts";
import type { Registry } from "../../codecs/registry.ts";
import type { Flags } from "../config/flags.ts";
import type { Sources } from "../config/load.ts";
import { Problems } from "../files/problems.ts";
import { FailureLog } from "../gateway/failures.ts";
import { Reception } from "../gateway/reception.ts";
import { Table, type TableParts } from "../gateway/table.ts";
import { type AdjustableLog, createLog } from "../log/log.ts";
import { Observer } from "../observe/observer.ts";
import type { Snapshot } from "../observe/snapshot.ts";
import { PluginHost } from "../plugins/host.ts";
import { Readiness } from "../services/readiness.ts";
import { Transports } from "../upstream/transports.ts";
import { type BoundListener, type Crew, closeTimesOf } from "./call-server.ts";
import { type Reading, Steward } from "./config-watcher.ts";
import { Listeners } from "./listeners.ts";
import { loadPlan, type Plan } from "./plan.ts";
import { Reflectors } from "./reflectors.ts";
import { standardRegistry } from "./registry.ts";
import { Supervisor } from "./workers/pool.ts";

/** A backend or a registry that is up answers long before; one that is not must not hold up the start. */
const WARM_UP_MS = 2000;

export interface GatewaySettings {
  readonly logLevel?: string;
  readonly registry?: Registry;
  /** Set in a worker process, which leaves watching and registering to the main one. */
  readonly worker?: string;
  /** Workers run this process's own command line, so only our executable can have them. */
  readonly mayFork?: boolean;
}

export interface ReloadResult {
  /** As from `Date.now()`. */
  readonly time: number;
  readonly ok: boolean;
  /** Why not. */
  readonly message: string;
}

/** A running gateway: the current table, and the crew that takes calls to it. */
export class Gateway {
  readonly flags: Flags;
  readonly registry: Registry;
  readonly log: AdjustableLog;
  readonly reloads: { succeeded: number; failed: number; last?: ReloadResult } = { succeeded: 0, failed: 0 };
  private readonly readiness: Readiness = new Readiness();
  private readonly transports: Transports;
  private readonly failures: FailureLog;
  private readonly plugins: PluginHost;
  private readonly reflectors: Reflectors;
  private readonly observer: Observer | undefined;
  private readonly reception: Reception;
  private readonly crew: Crew;
  private readonly steward: Steward | undefined;
  /** As it was loaded, without the schemas that reflection brings. */
  private loaded: Plan;
  private current: { readonly plan: Plan; readonly table: Table };
  /** Kept when the transports close, for a worker's last snapshot. */
  private lastHealth: Snapshot["instances"] | undefined = undefined;
  private reloading: Promise<unknown> = Promise.resolve();
  private renewing: Promise<void> = Promise.resolve();
  private closing: Promise<void> | undefined = undefined;

  /** Rejects if the configuration has errors. Nothing listens until `open`. */
  static async load(flags: Sources, settings: GatewaySettings = {}): Promise<Gateway> {
    const { registry = standardRegistry() } = settings;
    const reading = newReading();
    return new Gateway(flags, registry, await loadPlan(flags, registry, reading.problems), reading, settings);
  }

  static async start(flags: Flags, logLevel?: string, registry?: Registry): Promise<Gateway> {
    const gateway = await Gateway.load(flags, { logLevel, registry });
    await gateway.open();
    return gateway;
  }

  private constructor(flags: Flags, registry: Registry, plan: Plan, reading: Reading, settings: GatewaySettings) {
    const log = createLog(plan.configuration.logWriters, settings.logLevel);
    const context = { formats: registry, log };
    this.flags = flags;
    this.registry = registry;
    this.log = log;
    this.transports = new Transports(context);
    this.failures = new FailureLog(log);
    this.plugins = new PluginHost(log);
    this.reflectors = new Reflectors(
      (client) => this.current.table.select(client),
      log,
      () => this.rebuild(),
    );
    this.observer = Observer.of(plan.operations, settings.worker ?? "main");
    this.reception = new Reception(this.failures, this.observer);
    this.steward = settings.worker === undefined ? new Steward(log, plan, reading, () => this.reload()) : undefined;
    this.loaded = plan;
    this.current = this.build();
    const { workers } = plan.operations;
    this.crew =
      workers !== undefined && settings.mayFork
        ? new Supervisor(() => this.plan, workers, log)
        : new Listeners((call, listener) => this.reception.receive(call, listener, this.current.table), context);
    if (workers !== undefined && !settings.mayFork && settings.worker === undefined)
      log.warn({}, "workers has no effect on a gateway inside another program");
  }

  /** With the schemas that reflection has brought. It is the same object until something changes. */
  get plan(): Plan {
    return this.current.plan;
  }

  get listeners(): readonly BoundListener[] {
    return this.crew.listeners;
  }

  get addresses(): Address[] {
    return this.listeners.map(({ address }) => address);
  }

  get restarts(): number {
    return this.crew.restarts;
  }

  /** Whether a load balancer should send it calls. */
  get isReady(): boolean {
    return this.readiness.isReady && this.crew.serving;
  }

  /** If it fails, all is closed again. */
  async open(listeners: Plan["listeners"] = this.loaded.listeners): Promise<void> {
    try {
      const warm = this.transports.ready().then(() => this.reflectors.refresh(this.loaded));
      await Promise.race([warm, sleep(WARM_UP_MS, undefined, { ref: false })]);
      const { tracing } = this.loaded.operations;
      if (tracing !== undefined && this.crew instanceof Listeners) await this.observer?.startTracing(tracing, this.log);
      await this.crew.start({ ...this.loaded, listeners });
    } catch (thrown) {
      await this.close();
      throw thrown;
    }
    this.readiness.begin();
    this.steward?.started(this.plan, this.listeners);
  }

  /** Reads the configuration again, and resolves when it is in force. If it has errors, nothing changes. */
  reload(drafts?: Sources["drafts"]): Promise<ReloadResult> {
    const reloaded = this.reloading.then(() => this.reloadNow({ ...this.flags, drafts }));
    this.reloading = reloaded;
    return reloaded;
  }

  /** Reloads, and then replaces the workers by new processes, which load the code and the modules afresh. */
  renew(): Promise<void> {
    this.renewing = this.renewing.then(() => this.renewNow());
    return this.renewing;
  }

  /** Across all workers. It is empty unless there is an admin port or tracing. */
  snapshot(): Promise<Snapshot> {
    const own = this.observer?.snapshot(this.reception.gate, this.lastHealth ?? this.transports.health());
    return this.crew.snapshot(own ?? { routes: [], errors: [], instances: [], processes: [] });
  }

  /** `writer` is an index into the log's writers. */
  setLogLevel(writer: number, level: string): void {
    this.log.setLevel(writer, level);
    this.crew.setLogLevel?.(writer, level);
  }

  /** Fails readiness and serves on for `close_wait_time`; then stops accepting, and lets calls in flight finish. */
  close(waitMs: number = closeTimesOf(this.loaded).waitMs): Promise<void> {
    this.closing ??= this.closeNow(waitMs);
    return this.closing;
  }

  private async closeNow(waitMs: number): Promise<void> {
    this.readiness.end();
    await this.steward?.close();
    this.reflectors.stop();
    await this.crew.close(waitMs, closeTimesOf(this.loaded).graceMs);
    this.lastHealth = this.transports.health();
    this.transports.close();
    await Promise.all([this.plugins.close(), this.observer?.close()]);
  }

  private async renewNow(): Promise<void> {
    if (!(await this.reload()).ok) return;
    if (this.crew.renew === undefined) return this.log.warn({}, "there are no workers to replace; set server.workers");
    try {
      await this.crew.renew();
      if (!this.closing) await this.steward?.renewed(this.plan, this.listeners);
    } catch (thrown) {
      const cause = BridgeError.from(thrown).fullMessage;
      if (!this.closing) this.log.error({}, `cannot replace the workers, so the old ones stay: ${cause}`);
    }
  }

  private async reloadNow(sources: Sources): Promise<ReloadResult> {
    const reading = newReading();
    const failure = await loadPlan(sources, this.registry, reading.problems)
      .then((plan) => (this.closing ? undefined : this.adopt(plan)))
      .catch((thrown: unknown) => BridgeError.from(thrown).fullMessage);
    if (this.closing) return { time: Date.now(), ok: false, message: "the gateway is closing" };
    this.reloads.last = { time: Date.now(), ok: failure === undefined, message: failure ?? "" };
    this.reloads[failure === undefined ? "succeeded" : "failed"]++;
    if (failure === undefined) this.steward?.reloaded(this.plan, this.listeners, reading);
    else this.steward?.failedToReload(failure, reading);
    return this.reloads.last;
  }

  private async adopt(plan: Plan): Promise<undefined> {
    this.current = this.build(plan);
    this.loaded = plan;
    void this.reflectors.refresh(plan);
    await this.crew.adopt(plan);
  }

  private rebuild(): void {
    this.current = this.build();
  }

  private build(loaded: Plan = this.loaded): Gateway["current"] {
    const { transports, failures, plugins, readiness } = this;
    const plan = this.reflectors.complete(loaded);
    const observe: TableParts["observe"] = (serve, route, client) => this.reception.observe(serve, route, client.name);
    const parts = { transports, failures, plugins, readiness, observe };
    const table = new Table(plan, parts);
    this.reception.adopt(plan);
    transports.sweep();
    return { plan, table };
  }
}

function newReading(): Reading {
  return { problems: new Problems(), since: Date.now() };
}
