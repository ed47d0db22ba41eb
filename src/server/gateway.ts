import { setTimeout as sleep } from "node:timers/promises";
import { type Address, BridgeError } from "../../codecs/core/index.ts";
import type { Registry } from "../api/registry.ts";
import type { Flags } from "../config/flags.ts";
import { type Findings, Inputs } from "../files/inputs.ts";
import { withoutPauses } from "../files/pace.ts";
import { Problems } from "../files/problems.ts";
import { flushLogs, reportLossesTo } from "../log/destinations.ts";
import { type AdjustableLog, createLog } from "../log/log.ts";
import { Observer } from "../observe/observer.ts";
import type { Snapshot } from "../observe/snapshot.ts";
import { Readiness } from "../services/readiness.ts";
import { type BoundListener, type CallServer, closeTimesOf } from "./call-server.ts";
import type { FilesRead } from "./file-watcher.ts";
import { type LoadedPlan, loadFrom } from "./generation.ts";
import { Generations } from "./generations.ts";
import { LocalListeners } from "./listeners.ts";
import type { Plan } from "./plan.ts";
import { standardRegistry } from "./registry.ts";
import { filesReadThrough, logWarnings, type ReloadCounts, Reloader, type ReloadResult } from "./reloader.ts";
import { ServiceRegistrar } from "./service-registrar.ts";
import { awaitFirstAnswers, DEFAULT_READY_TIMEOUT_MS } from "./warm-up.ts";
import { WorkerPool } from "./workers/pool.ts";

/** A backend or a registry that is up answers long before; one that is not must not hold up the start. */
const WARM_UP_MS = 2000;

export interface GatewaySettings {
  readonly logLevel?: string;
  /** What the configuration's modules are added to, in a copy for each generation. */
  readonly registry?: Registry;
  /** Set in a worker process, which leaves watching and registering to the main one. */
  readonly worker?: string;
  /** Workers run this process's own command line, so only our executable can have them. */
  readonly mayFork?: boolean;
}

/** A running gateway, from opening its listeners to closing them. */
export class Gateway {
  readonly log: AdjustableLog;
  readonly generations: Generations;
  private readonly readiness: Readiness = new Readiness();
  private readonly observer: Observer | undefined;
  private readonly server: CallServer;
  private readonly reloader: Reloader;
  private readonly registrar: ServiceRegistrar;
  /** What the first load has read, until it is being watched. A worker watches nothing. */
  private toWatch: FilesRead | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  /** Rejects if the configuration has errors. Nothing listens until `open`. `given` answers in place of the disk. */
  static async load(flags: Flags, settings: GatewaySettings = {}, given?: Findings): Promise<Gateway> {
    const { registry = standardRegistry() } = settings;
    const problems = new Problems(new Inputs({ given }));
    const read = filesReadThrough(problems.inputs);
    const gateway = new Gateway(flags, registry, await loadFrom(flags, registry, problems), settings);
    if (settings.worker === undefined) {
      gateway.toWatch = read;
      withoutPauses(logWarnings(problems, gateway.log));
    }
    return gateway;
  }

  static async start(flags: Flags, logLevel?: string, registry?: Registry): Promise<Gateway> {
    const gateway = await Gateway.load(flags, { logLevel, registry });
    await gateway.open();
    return gateway;
  }

  /** No closure here may name `first`, or the first generation would never be freed. */
  private constructor(flags: Flags, base: Registry, first: LoadedPlan, settings: GatewaySettings) {
    const { configuration, operations } = first.plan;
    const log = createLog(configuration.logWriters, settings.logLevel);
    const { accessLogWriters } = configuration;
    const accessLog = accessLogWriters.length === 0 ? log : createLog(accessLogWriters, undefined);
    this.log = log;
    reportLossesTo(log);
    this.observer = Observer.of(operations, settings.worker ?? "main");
    this.generations = new Generations(first, {
      flags,
      base,
      log,
      accessRecords: (records) => accessLog.infoRecords(records, "access"),
      observer: this.observer,
      readiness: this.readiness,
      onCommit: (next) => this.server.commit(next),
    });
    const { workers } = operations;
    this.server =
      workers !== undefined && settings.mayFork
        ? new WorkerPool(() => this.generations.current, workers, log)
        : new LocalListeners(this.generations.handle, this.generations.contextFor, log);
    this.reloader = new Reloader(this.generations, this.server, log);
    this.registrar = new ServiceRegistrar(log);
    if (workers !== undefined && !settings.mayFork && settings.worker === undefined)
      log.warn({}, "workers has no effect on a gateway inside another program");
  }

  /** The plan in force, with the schemas that reflection has brought. It is the same object until something changes. */
  get plan(): Plan {
    return this.generations.current.plan;
  }

  get listeners(): readonly BoundListener[] {
    return this.server.listeners;
  }

  get addresses(): Address[] {
    return this.listeners.map(({ address }) => address);
  }

  get restarts(): number {
    return this.server.restarts;
  }

  get reloads(): Readonly<ReloadCounts> {
    return this.reloader.counts;
  }

  /** Whether calls are taken, and the gateway has not begun to close. */
  get isListening(): boolean {
    return this.readiness.isListening && this.server.serving;
  }

  /** Whether a load balancer should send the gateway calls. */
  get isReady(): boolean {
    return this.isListening && !this.readiness.isWaiting;
  }

  /** Opens the listeners: the configuration's, unless others are given. If that fails, all is closed again. */
  async open(listeners?: Plan["listeners"]): Promise<void> {
    this.readiness.setWaiting(true);
    try {
      await Promise.race([this.generations.warmUp(), sleep(WARM_UP_MS, undefined, { ref: false })]);
      const { tracing } = this.plan.operations;
      if (tracing !== undefined && this.server instanceof LocalListeners)
        await this.observer?.startTracing(tracing, this.log);
      await this.generations.inTurn(() => this.server.start(listeners ?? this.plan.listeners));
    } catch (thrown) {
      await this.close();
      throw thrown;
    }
    this.readiness.begin();
    const { toWatch, readiness, generations, server } = this;
    this.toWatch = undefined;
    if (toWatch !== undefined) this.registrar.announce(this.plan, this.listeners);
    await awaitFirstAnswers(
      {
        readiness,
        awaited: async () => [...((await server.awaited?.()) ?? []), ...generations.awaited()],
        limitMs: this.plan.configuration.server?.ready_timeout ?? DEFAULT_READY_TIMEOUT_MS,
        log: toWatch && this.log,
      },
      () => this.registrar.allow(),
    );
    if (toWatch === undefined) return;
    this.reloader.watch(toWatch);
    this.log.info({ routes: this.plan.router.routes.length }, "ready");
  }

  /** Reads the configuration again, and resolves when it is in force. If it has errors, nothing changes. */
  reload(): Promise<ReloadResult> {
    return this.reloader.reload();
  }

  /** Reloads, and then replaces the workers by new processes, which load the code and the modules afresh. */
  async renew(): Promise<void> {
    if ((await this.reload()).ok) await this.generations.inTurn(() => this.replaceWorkers());
  }

  /** The counters of all workers. They are empty unless there is an admin port or tracing. */
  snapshot(): Promise<Snapshot> {
    return this.server.snapshot(
      this.generations.snapshot() ?? { routes: [], errors: [], instances: [], processes: [] },
    );
  }

  /** `writer` is an index into the log's writers. */
  setLogLevel(writer: number, level: string): void {
    this.log.setLevel(writer, level);
    this.server.setLogLevel?.(writer, level);
  }

  /** Fails readiness and serves on for `close_wait_time`; then stops accepting, and lets calls in flight finish. */
  close(waitMs: number = closeTimesOf(this.plan).waitMs): Promise<void> {
    this.closing ??= this.closeNow(waitMs);
    return this.closing;
  }

  private async closeNow(waitMs: number): Promise<void> {
    this.readiness.end();
    this.reloader.stop();
    this.generations.freeze();
    await this.registrar.close();
    await this.server.close(waitMs, closeTimesOf(this.plan).graceMs);
    await Promise.all([this.generations.close(), this.observer?.close()]);
    await flushLogs();
  }

  private async replaceWorkers(): Promise<void> {
    if (this.server.renew === undefined)
      return this.log.warn({}, "there are no workers to replace; set server.workers");
    try {
      await this.server.renew();
      if (this.closing) return;
      await this.registrar.announceChanges(this.plan, this.listeners);
      this.log.info({}, "workers replaced");
    } catch (thrown) {
      const cause = BridgeError.from(thrown).fullMessage;
      if (!this.closing) this.log.error({}, `cannot replace the workers, so the old ones stay: ${cause}`);
    }
  }
}
