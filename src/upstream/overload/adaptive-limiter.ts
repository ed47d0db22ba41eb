import type { Log } from "../../../codecs/core/index.ts";
import { LimitController } from "./limit-controller.ts";
import { QueueDetector, type QueueFinding } from "./queue-detector.ts";

/** The limit is lifted once it has refused nothing for this long. */
const CALM_MS = 2000;
/** With no schema, callers choose the methods' names, so the records of those are bounded. */
const MAX_PATHS = 1024;

/** One client's limit, as this process has it. */
export interface LimitFigures {
  readonly client: string;
  /** 0 while there is none. */
  readonly limit: number;
  readonly refusedCalls: number;
}

/**
 * One client's limit on calls in flight. There is none until a method's calls are found to queue at the backend, and it
 * then covers only such methods: those that are still answered in time, and long polls, neither count nor are refused.
 */
export class AdaptiveLimiter {
  /** The calls that the backend has yet to answer, of all methods. */
  calls: number = 0;
  controller: LimitController | undefined = undefined;
  /** Of those calls, the ones that count against the limit. */
  limitedCalls: number = 0;
  private readonly client: string;
  private readonly log: Log;
  private readonly methods: Map<string, MethodLoad> = new Map();
  private readonly paths: Map<string, MethodLoad> = new Map();
  private limited: MethodLoad[] = [];
  private refusedCalls: number = 0;
  private refusedAt: number = 0;

  constructor(client: string, log: Log) {
    this.client = client;
    this.log = log;
  }

  /** The record of a method or a route that the configuration names. */
  loadOf(name: string): MethodLoad {
    const load = this.methods.get(name) ?? new MethodLoad(this, name);
    this.methods.set(name, load);
    return load;
  }

  /** The record of a method that only a caller has named. Undefined if too many such are in use. */
  loadAt(path: string): MethodLoad | undefined {
    const known = this.paths.get(path);
    if (known !== undefined || path.length > 256) return known;
    if (this.paths.size === MAX_PATHS) {
      const [oldest] = this.paths.values();
      if (oldest === undefined) return undefined;
      this.paths.delete(oldest.name);
      if (oldest.calls > 0 || oldest.isLimited) return void this.paths.set(oldest.name, oldest);
    }
    const load = new MethodLoad(this, path);
    this.paths.set(path, load);
    return load;
  }

  figures(now: number): LimitFigures {
    const limit = now - this.refusedAt > CALM_MS ? 0 : (this.controller?.limit ?? 0);
    return { client: this.client, limit, refusedCalls: this.refusedCalls };
  }

  /** Whether a call of a method that is limited must be refused now. */
  refuses(now: number): boolean {
    this.liftIfDue(now);
    if (this.controller === undefined || this.limitedCalls < this.controller.limit) return false;
    this.controller.refused();
    this.refusedAt = now;
    this.refusedCalls++;
    return true;
  }

  /** Brings a method under the limit, which begins with the first. */
  cover(load: MethodLoad, finding: QueueFinding, usualMs: number, now: number): void {
    this.liftIfDue(now);
    if (this.controller === undefined) {
      this.controller = new LimitController(finding, usualMs, now);
      this.log.warn({ client: this.client, method: load.name }, "the backend is overloaded, so its calls are limited");
    }
    this.refusedAt = now;
    this.limited.push(load);
    this.limitedCalls += load.calls;
    load.isLimited = true;
  }

  private liftIfDue(now: number): void {
    const { controller } = this;
    if (controller === undefined || (controller.slowMs === undefined && now - this.refusedAt <= CALM_MS)) return;
    for (const load of this.limited) load.uncover(now, controller.slowMs);
    this.controller = undefined;
    this.limited = [];
    this.limitedCalls = 0;
    this.log.info({ client: this.client }, "the backend's calls are no longer limited");
  }
}

/** The calls of one method to one client. Each that has `started` is ended once, in one of the three ways. */
export class MethodLoad {
  readonly limiter: AdaptiveLimiter;
  readonly name: string;
  calls: number = 0;
  isLimited: boolean = false;
  private readonly detector: QueueDetector = new QueueDetector();

  constructor(limiter: AdaptiveLimiter, name: string) {
    this.limiter = limiter;
    this.name = name;
  }

  started(): void {
    this.count(1);
  }

  /** `patienceMs` is the call's time limit. */
  answered(sentAt: number, now: number, patienceMs: number): void {
    this.count(-1);
    if (this.isLimited) this.limiter.controller?.answered(sentAt, now, patienceMs, this.detector.usualMs ?? 0);
    else this.report(this.detector.answered(sentAt, now, patienceMs, this.calls), now);
  }

  /** The call's deadline has passed, or its caller has left. */
  givenUp(sentAt: number, now: number): void {
    this.count(-1);
    if (this.isLimited) this.limiter.controller?.givenUp(sentAt, now);
    else this.report(this.detector.givenUp(sentAt, now, this.calls), now);
  }

  /** The call has ended in a way that says nothing of the backend's queue. */
  dropped(): void {
    this.count(-1);
  }

  uncover(now: number, slowMs: number | undefined): void {
    this.isLimited = false;
    this.detector.reset(now);
    if (slowMs !== undefined) this.detector.usualMs = slowMs;
  }

  private count(change: 1 | -1): void {
    this.calls += change;
    this.limiter.calls += change;
    if (this.isLimited) this.limiter.limitedCalls += change;
  }

  private report(finding: QueueFinding | undefined, now: number): void {
    if (finding !== undefined) this.limiter.cover(this, finding, this.detector.usualMs ?? 0, now);
  }
}
