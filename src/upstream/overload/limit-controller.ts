import type { QueueFinding } from "./queue-detector.ts";

const LEAST_LIMIT = 2;
/** The queue that is aimed at is a third of what the callers' patience leaves, up to this or the usual latency. */
const QUEUE_MS = { least: 10, most: 250 } as const;
const ROUND_CALLS = 8;
/** A round is lossy if more than this share of its calls were given up. */
const LOSSY_SHARE = 0.1;

/** The calls that have ended since the limit was last set. */
class ControlRound {
  readonly startedAt: number;
  answers: number = 0;
  totalUsualMs: number = 0;
  totalPatienceMs: number = 0;
  /** The answers to calls that were sent under the limit. */
  fresh: number = 0;
  totalFreshMs: number = 0;
  givenUp: number = 0;
  totalGivenUpMs: number = 0;
  hasRefused: boolean = false;

  constructor(startedAt: number) {
    this.startedAt = startedAt;
  }
}

/**
 * Sets the limit of a backend that is overloaded. By Little's law, a backend that answers `rate` calls a millisecond
 * does so within a target time if `rate` times that target are in flight. Below its capacity the same product raises
 * the limit, since the latency is then under the target. The square root on top shares a backend evenly among gateways.
 * This is Envoy's gradient, with a target that follows the callers' deadlines.
 */
export class LimitController {
  limit: number;
  /** Set to the latency, if that has stayed high under the limit from the start: the backend is slow, and not full. */
  slowMs: number | undefined = undefined;
  private readonly startedAt: number;
  private round: ControlRound;
  private usualMs: number;
  /** How much slower than usual the backend has proved to be with no queue. */
  private extraMs: number = 0;
  private patienceMs: number;
  /** How long callers were seen to wait, who may hang up with no deadline. */
  private seenPatienceMs: number;
  private lastRate: number;
  /** The last round's latency if it was well over the target, and else 0. */
  private lateMs: number = 0;
  /** The highest limit under which the target was met. */
  private bestLimit: number = 0;

  constructor({ rate, patienceMs }: QueueFinding, usualMs: number, now: number) {
    this.startedAt = now;
    this.round = new ControlRound(now);
    this.usualMs = usualMs;
    this.patienceMs = patienceMs;
    this.seenPatienceMs = rate === 0 ? patienceMs : Number.POSITIVE_INFINITY;
    this.lastRate = rate;
    this.limit = this.limitFor(rate);
  }

  refused(): void {
    this.round.hasRefused = true;
  }

  answered(sentAt: number, now: number, patienceMs: number, usualMs: number): void {
    const { round } = this;
    round.answers++;
    round.totalUsualMs += usualMs;
    round.totalPatienceMs += patienceMs;
    if (sentAt > this.startedAt) {
      round.fresh++;
      round.totalFreshMs += now - sentAt;
    }
    this.endRoundIfDue(now);
  }

  givenUp(sentAt: number, now: number): void {
    // A deadline that the backend could not meet even with no queue says nothing of the queue.
    if (now - sentAt < 2 * this.usualMs) return;
    this.round.givenUp++;
    this.round.totalGivenUpMs += now - sentAt;
    this.endRoundIfDue(now);
  }

  private get targetMs(): number {
    const patienceMs = Math.min(this.patienceMs, this.seenPatienceMs);
    const baseMs = Math.min(this.usualMs, patienceMs / 2) + this.extraMs;
    return baseMs + Math.max(QUEUE_MS.least, Math.min((patienceMs - baseMs) / 3, Math.max(baseMs, QUEUE_MS.most)));
  }

  private limitFor(rate: number): number {
    const calls = rate * this.targetMs;
    return Math.max(LEAST_LIMIT, Math.round(calls + Math.sqrt(calls)));
  }

  private endRoundIfDue(now: number): void {
    const { round } = this;
    const { answers, givenUp } = round;
    const elapsedMs = now - round.startedAt;
    if (elapsedMs < Math.max(this.targetMs, this.lateMs) || answers + givenUp < Math.min(this.limit, ROUND_CALLS))
      return;
    this.round = new ControlRound(now);
    const isLossy = givenUp > LOSSY_SHARE * (answers + givenUp);
    if (answers > 0) [this.usualMs, this.patienceMs] = [round.totalUsualMs / answers, round.totalPatienceMs / answers];
    if (isLossy) [this.seenPatienceMs, this.lateMs] = [round.totalGivenUpMs / givenUp, 0];
    else if (round.fresh > 0) this.judgeLatency(round.totalFreshMs / round.fresh);
    const rate = answers / elapsedMs;
    // One poor round with no losses may be a pause, and a round with no refusal says little of the capacity.
    const limit = this.limitFor(isLossy ? rate : Math.max(rate, (rate + this.lastRate) / 2));
    this.limit = isLossy || round.hasRefused ? limit : Math.max(limit, this.limit);
    this.lastRate = rate;
  }

  /** A latency that does not fall with the limit is the backend's own, and cutting further would only waste it. */
  private judgeLatency(meanMs: number): void {
    const { targetMs, lateMs } = this;
    this.extraMs = Math.max(0, Math.min(this.extraMs, meanMs - this.usualMs));
    this.lateMs = meanMs > 1.25 * targetMs ? meanMs : 0;
    if (this.lateMs === 0) this.bestLimit = Math.max(this.bestLimit, this.limit);
    else if (lateMs === 0 || meanMs < 0.8 * lateMs) return;
    else if (this.bestLimit === 0) this.slowMs = meanMs;
    else if (this.limit <= this.bestLimit / 4) [this.extraMs, this.bestLimit] = [meanMs - this.usualMs, this.limit];
  }
}
