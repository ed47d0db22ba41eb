import { BridgeError, type Log } from "../../codecs/core/index.ts";
import { isDescriptorShortage } from "../../codecs/util/index.ts";
import { Inputs } from "../files/inputs.ts";
import { forEachPausing, Pace, type Pausable } from "../files/pace.ts";
import { formatProblem, Problems, sorted } from "../files/problems.ts";
import { breakingChanges } from "../schema/changes.ts";
import { type CallServer, successorsOf } from "./call-server.ts";
import { ConfigWatcher } from "./config-watcher.ts";
import type { FilesRead } from "./file-watcher.ts";
import type { Generations } from "./generations.ts";
import type { Plan } from "./plan.ts";

/** A reload that has failed for want of descriptors is tried again after this, since no change to a file will ask for it. */
const RETRY_MS = 1000;

export interface ReloadResult {
  /** When the reload ended, as from `Date.now()`. */
  readonly time: number;
  readonly ok: boolean;
  /** Why the reload failed; empty if it succeeded. */
  readonly message: string;
}

export interface ReloadCounts {
  succeeded: number;
  failed: number;
  last?: ReloadResult;
}

/** Leads reloads, in the process that was started: it watches the sources, asks the workers, and logs the result. */
export class Reloader {
  readonly counts: ReloadCounts = { succeeded: 0, failed: 0 };
  private readonly generations: Generations;
  private readonly server: CallServer;
  private readonly log: Log;
  private readonly watcher: ConfigWatcher;
  private readonly fixedPart: string;
  /** A reload that has not begun to read, and so serves for any other that is asked for. */
  private queued: Promise<ReloadResult> | undefined = undefined;
  private retry: NodeJS.Timeout | undefined = undefined;
  private isStopped: boolean = false;

  constructor(generations: Generations, server: CallServer, log: Log) {
    this.generations = generations;
    this.server = server;
    this.log = log;
    this.watcher = new ConfigWatcher(log, () => this.reload());
    this.fixedPart = fixedPartOf(generations.current.plan);
  }

  /** `first` is what the first load has read. */
  watch(first: FilesRead): void {
    // The admin port can ask for a reload before the listeners open, and that one's files are then the ones to watch.
    if (this.counts.succeeded === 0) this.watcher.follow(this.generations.current.plan, first);
  }

  /** Queues a reload, and resolves with its result. Never rejects. */
  reload(): Promise<ReloadResult> {
    this.queued ??= this.generations.inTurn(() => {
      this.queued = undefined;
      return this.reloadNow();
    });
    return this.queued;
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.retry);
    this.watcher.stop();
  }

  private async reloadNow(): Promise<ReloadResult> {
    clearTimeout(this.retry);
    const inputs = new Inputs({ earlier: this.generations.current.loaded.findings });
    const problems = new Problems(inputs);
    const read = filesReadThrough(inputs);
    const before = this.generations.current.plan;
    let compiled = 0;
    const failure = await this.generations
      .reload(problems, async (next) => {
        compiled = Math.max(next.loaded.compiledFiles, await this.server.prepare(next));
      })
      .then(
        () => undefined,
        (thrown: unknown) => BridgeError.from(thrown).fullMessage,
      );
    if (this.isStopped) return { time: Date.now(), ok: false, message: "the gateway is closing" };
    const result = { time: Date.now(), ok: failure === undefined, message: failure ?? "" };
    this.counts.last = result;
    this.counts[result.ok ? "succeeded" : "failed"]++;
    if (result.ok) {
      const { plan } = this.generations.current;
      this.warnOfWhatTakesARestart(plan);
      await new Pace("sliced").run(logWarnings(problems, this.log));
      await new Pace("sliced").run(this.warnOfBreakingChanges(before, plan));
      this.log.info({ routes: plan.router.routes.length, compiled }, "reloaded");
      this.watcher.follow(plan, read);
    } else {
      this.log.error({}, `cannot reload, so the old configuration stays: ${failure}`);
      this.watcher.followRefused(read);
      if (isDescriptorShortage(result.message)) this.retry = setTimeout(() => this.reload(), RETRY_MS).unref();
    }
    return result;
  }

  private *warnOfBreakingChanges(before: Plan, after: Plan): Pausable<void> {
    for (const [client, { schema, needs }] of before.clients) {
      const next = after.clients.get(client)?.schema;
      const changes = schema && next && (yield* breakingChanges(schema, next, needs.served));
      if (changes !== undefined) this.log.warn({ client }, changes);
    }
  }

  private warnOfWhatTakesARestart(plan: Plan): void {
    const { listeners } = this.server;
    if (successorsOf(listeners, plan).includes(undefined) || plan.listeners.length !== listeners.length) {
      this.log.warn(
        {},
        "a listener was added or removed, or its address, limits, forward_headers or trusted_proxies changed; that takes a restart, and until then it keeps all its old keys",
      );
    }
    if (fixedPartOf(plan) !== this.fixedPart)
      this.log.warn(
        {},
        "the admin port's address or tracing has changed, or workers was added or removed; that takes a restart",
      );
  }
}

/** The record of the files that a load reads. Take it as the load begins; it fills as the load goes on. */
export function filesReadThrough({ watched, stamps }: Inputs): FilesRead {
  return { paths: watched, stamps, since: Date.now() };
}

export function logWarnings({ warnings }: Problems, log: Log): Pausable<void> {
  return forEachPausing(sorted(warnings), (warning) => log.warn({}, formatProblem(warning)));
}

/** Besides listeners, what a reload cannot change. */
function fixedPartOf({ operations: { admin, tracing, workers } }: Plan): string {
  return JSON.stringify([admin?.address, tracing, workers === undefined]);
}
