import type { Call, Context, Log, Reply } from "../../codecs/core/index.ts";
import type { Registry } from "../api/registry.ts";
import type { Flags } from "../config/flags.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { Pace, withoutPauses } from "../files/pace.ts";
import { badConfiguration, type Problems } from "../files/problems.ts";
import type { RecordSink } from "../log/record-batch.ts";
import type { Observer } from "../observe/observer.ts";
import { type Snapshot, trafficFilter } from "../observe/snapshot.ts";
import { PluginHost } from "../plugins/engine/host.ts";
import { AccessLog } from "../proxy/access-log.ts";
import { Admission } from "../proxy/admission.ts";
import { Dispatcher } from "../proxy/dispatcher.ts";
import { FailureLog } from "../proxy/failure-log.ts";
import { logRefusal } from "../proxy/phases.ts";
import type { ProxyServices } from "../proxy/services.ts";
import type { Readiness } from "../services/readiness.ts";
import { ClusterManager } from "../upstream/cluster/cluster-manager.ts";
import { type Generation, type LoadedPlan, loadFrom } from "./generation.ts";
import type { Plan } from "./plan.ts";
import { Reflectors } from "./reflectors.ts";

export interface GenerationsSetup {
  readonly flags: Flags;
  /** What every generation's registry starts as a copy of. */
  readonly base: Registry;
  readonly log: Log;
  readonly accessRecords: RecordSink;
  readonly observer: Observer | undefined;
  readonly readiness: Readiness;
  /** Called within each reload's commit. It must not throw. */
  onCommit(next: Generation): Promise<void>;
}

/**
 * The generation in force in this process, what all generations share, and the transaction that replaces one.
 * Preparing changes nothing that a call can see. Committing is synchronous, and has no step that can fail.
 */
export class Generations {
  current: Generation;
  /**
   * What is handed to fronts and backs, which outlive generations. Its formats are those of the generation in force.
   */
  readonly context: Context;
  private readonly setup: GenerationsSetup;
  private readonly liveRegistry: Registry;
  readonly clusters: ClusterManager;
  private readonly plugins: PluginHost;
  private readonly services: ProxyServices;
  private readonly reflectors: Reflectors;
  private lastTurn: Promise<unknown> = Promise.resolve();
  /** The instances' health when the clusters closed, kept for a worker's last snapshot. */
  private lastHealth: Snapshot["instances"] | undefined = undefined;
  private isFrozen: boolean = false;

  constructor(first: LoadedPlan, setup: GenerationsSetup) {
    const { log, observer } = setup;
    this.setup = setup;
    this.liveRegistry = first.plan.registry.copy();
    const admission = new Admission();
    this.context = { formats: this.liveRegistry, log, memory: admission.memory };
    this.clusters = new ClusterManager(this.context);
    this.plugins = new PluginHost(log);
    this.services = {
      log,
      admission,
      failures: new FailureLog(log),
      accessLog: new AccessLog(setup.accessRecords),
      observer,
      readiness: setup.readiness,
      routes: () => this.current.dispatcher,
      dispatch: (call, listener, ancestry) => this.current.dispatcher.dispatch(call, listener, ancestry),
    };
    this.reflectors = new Reflectors(
      (client) => this.current.dispatcher.upstreamOf(client).select(),
      log,
      () => this.inTurn(() => this.adoptReflected()),
    );
    this.current = this.stage(first, withoutPauses(this.reflectors.complete(first)));
    this.commit(this.current);
  }

  readonly handle = (call: Call, listener: ListenerPlan): Promise<Reply> =>
    this.current.dispatcher.dispatch(call, listener);

  /** The context for one listener's front. `slot.plan` is that listener's plan in the generation in force. */
  readonly contextFor = (slot: { readonly plan: ListenerPlan }): Context => ({
    ...this.context,
    onRefusedRequest: (request, error) => logRefusal(this.services, slot.plan, request, error),
  });

  /** Runs work that replaces the generation or relies on its staying, after all such work that was asked for before. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const turn = this.lastTurn.then(work);
    const ignore = (): void => undefined;
    this.lastTurn = turn.then(ignore, ignore);
    return turn;
  }

  /**
   * Loads the configuration through `problems.inputs`, prepares its generation, and commits that if `agree` resolves.
   * If anything rejects, nothing has changed. To be called within a turn.
   */
  async reload(problems: Problems, agree: (next: Generation) => Promise<void>): Promise<Generation> {
    const { flags, base, onCommit } = this.setup;
    const next = await this.prepare(await loadFrom(flags, base, problems, this.current.loaded));
    try {
      await agree(next);
    } catch (thrown) {
      this.clusters.abort();
      throw thrown;
    }
    if (this.isFrozen) throw this.closingError();
    this.commit(next);
    const committed = onCommit(next);
    void this.reflectors.refresh(next.plan);
    await committed;
    return next;
  }

  /** Loads the configuration with these texts in place of their sources, and drops the result. */
  async check(drafts: ReadonlyMap<string, string>, problems: Problems): Promise<void> {
    await loadFrom({ ...this.setup.flags, drafts }, this.setup.base, problems, this.current.loaded);
  }

  /** Resolves once the selectors have answered, and the backends have told their schemas, or failed to. */
  async warmUp(): Promise<void> {
    await this.clusters.ready();
    if (!this.isFrozen) await this.reflectors.refresh(this.current.plan);
  }

  /** What this process has never heard, and so cannot serve without: each as a phrase for the log. */
  awaited(): string[] {
    return [
      ...this.clusters.unlisted().map((client) => `a list of instances for ${client}`),
      ...this.reflectors.unanswered(this.current.plan).map((client) => `a schema for ${client}`),
    ];
  }

  /** The counters of this process. Undefined unless there is an admin port or tracing. */
  snapshot(): Snapshot | undefined {
    return this.setup.observer?.snapshot(
      this.services.admission,
      this.lastHealth ?? this.clusters.health(),
      this.clusters.limits(),
    );
  }

  /** Makes the generation in force the last, so that no reload can commit any more. */
  freeze(): void {
    this.isFrozen = true;
    this.reflectors.stop();
  }

  /** Closes the clusters and what plugins keep. To be called when the last call has ended. */
  close(): Promise<void> {
    this.lastHealth = this.clusters.health();
    this.clusters.close();
    this.services.accessLog?.flush();
    return this.plugins.close();
  }

  private async adoptReflected(): Promise<void> {
    if (!this.isFrozen) this.commit(await this.prepare(this.current.loaded));
  }

  private async prepare(loaded: LoadedPlan): Promise<Generation> {
    const plan = await new Pace("sliced").run(this.reflectors.complete(loaded));
    if (this.isFrozen) throw this.closingError();
    return this.stage(loaded, plan);
  }

  /** Opens the upstreams that are new, which is the last step that can fail: a module's back may throw. */
  private stage(loaded: LoadedPlan, plan: Plan): Generation {
    const { clusters, services } = this;
    try {
      const upstreams = new Map(
        [...plan.clients].map(([name, client]) => [name, clusters.upstream(client, plan.lookup)]),
      );
      return {
        loaded,
        plan,
        dispatcher: new Dispatcher(plan, { services, upstreams }),
      };
    } catch (thrown) {
      clusters.abort();
      throw thrown;
    }
  }

  private commit(next: Generation): void {
    const { plan } = next;
    this.current = next;
    this.liveRegistry.mirror(plan.registry);
    plan.chains.start(this.plugins);
    this.services.admission.adopt(plan);
    this.services.observer?.traffic.retain(trafficFilter(plan));
    this.clusters.commit();
    this.setup.readiness.changed();
  }

  private closingError(): Error {
    return badConfiguration("the gateway is closing");
  }
}
