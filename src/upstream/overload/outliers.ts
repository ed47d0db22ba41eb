import type { CallVerdict } from "./verdict.ts";

const SWEEP_MS = 500;
/** Latencies are counted by powers of two: under 8 ms, under 16, and so on. The last bucket is from 512 ms on. */
const BUCKETS = 8;
const FIRST_BOUND_MS = 8;
/** An instance is compared by its calls in one bucket and above, with its siblings' from two buckets lower. */
const MARGIN_BUCKETS = 2;
/** The bucket from 64 ms on. Nothing quicker is slow, whatever the siblings do. */
const FIRST_SLOW_BUCKET = 4;
/** How much larger a share of an instance's calls must be slow, or fail, than of its siblings'. */
const EXCESS = { slow: 0.4, failed: 0.2 } as const;
/** The logarithm of how much likelier the counts must be if the instance differs than if it does not. */
const LEAST_EVIDENCE = 12;
/** Each sweep halves the counts, down to this many calls, so that a few calls a second still add up. */
const KEPT_CALLS = 16;
const EJECTION_MS = { first: 1000, longest: 30_000, forgivenAfter: 60_000 } as const;
/** A call that is given up after this long has failed. One that is given up sooner may have had a tiny deadline. */
const PATIENT_MS = 1000;
/** For this long after an instance was last out, a balancer's turns are skipped at random. */
const SKIPPING_MS = 600_000;

/** Counts of calls, which fade. */
class Tally {
  /** For each bucket, the calls in it and above. So the first holds all that were timed. */
  readonly atLeast: Float64Array = new Float64Array(BUCKETS);
  ended: number = 0;
  failed: number = 0;

  get timed(): number {
    return this.from(0);
  }

  from(bucket: number): number {
    return this.atLeast[bucket] ?? 0;
  }

  time(bucket: number, calls: number): void {
    for (let index = 0; index <= bucket; index++) this.atLeast[index] = this.from(index) + calls;
  }

  add(other: Tally, factor: number): void {
    for (let index = 0; index < BUCKETS; index++) this.atLeast[index] = this.from(index) + factor * other.from(index);
    this.ended += factor * other.ended;
    this.failed += factor * other.failed;
  }
}

/** How one instance has done of late. */
export class OutlierRecord {
  isEjected: boolean = false;
  /** False while the instance is ejected, but for the moment in which it is due a trial call. */
  admits: boolean = true;
  ejections: number = 0;
  tally: Tally = new Tally();
  /** The calls that are open: those sent since the last sweep, and those sent between it and the one before. */
  young: number = 0;
  old: number = 0;
  answeredAt: number = Number.NEGATIVE_INFINITY;
  givenUpAt: number = Number.NEGATIVE_INFINITY;
  /** The bucket by which the instance was found slow. Undefined if it was ejected for failing. */
  slowBucket: number | undefined = undefined;
  /** When it was last ejected, given a trial or taken back. */
  changedAt: number = Number.NEGATIVE_INFINITY;
  pauseMs: number = 0;
  /** `cause` says why the instance is ejected, or is undefined when it is back. */
  readonly onEjection: (cause: string | undefined) => void;

  constructor(onEjection: OutlierRecord["onEjection"]) {
    this.onEjection = onEjection;
  }
}

/**
 * Leaves out the instances of one cluster that are much slower than their siblings, or fail much more. Since it only
 * compares, what all instances share ejects none: a slow method, long polls, tiny deadlines, a pause of the gateway.
 * It has no timer, and does its rounds as calls are sent.
 */
export class OutlierDetector {
  private records: readonly OutlierRecord[] = [];
  private readonly isHashed: boolean;
  private readonly onChange: () => void;
  private sweptAt: number = 0;
  private sweptBeforeAt: number = 0;
  private skipsUntil: number = 0;

  /** `onChange` says that an instance's `admits` has changed. */
  constructor(isHashed: boolean, onChange: () => void) {
    this.isHashed = isHashed;
    this.onChange = onChange;
  }

  watch(records: readonly OutlierRecord[]): void {
    this.records = records;
    const [sole, second] = records;
    if (second === undefined && sole?.isEjected) this.restore(sole, sole.changedAt);
  }

  /** To be called before an instance is chosen. Gives the time, for `started` and `ended`. */
  tick(now: number = performance.now()): number {
    if (now - this.sweptAt >= SWEEP_MS) this.sweep(now);
    return now;
  }

  /**
   * Whether to pass over the balancer's next choice. Callers that repeat a pattern can fall in step with round robin,
   * so that one sound instance gets all of the slow calls, and then only such calls as its trials.
   */
  skipsTurn(now: number): boolean {
    return now < this.skipsUntil && Math.random() < 0.5;
  }

  started(record: OutlierRecord, now: number): void {
    record.young++;
    if (!record.isEjected || !record.admits) return;
    record.pauseMs = Math.min(2 * record.pauseMs, EJECTION_MS.longest);
    record.changedAt = now;
    record.admits = false;
    this.onChange();
  }

  ended(record: OutlierRecord, verdict: CallVerdict, sentAt: number, now: number): void {
    const { tally } = record;
    const ms = now - sentAt;
    const bucket = Math.min(32 - Math.clz32(ms / FIRST_BOUND_MS), BUCKETS - 1);
    const isAnswered = verdict === "answered";
    const isTimed = isAnswered || (verdict === "given up" && bucket >= FIRST_SLOW_BUCKET);
    // A call that has outlasted two sweeps was timed at the second.
    if (sentAt >= this.sweptAt) record.young--;
    else if (sentAt >= this.sweptBeforeAt) record.old--;
    if (isTimed && sentAt >= this.sweptBeforeAt) tally.time(bucket, 1);
    if (isAnswered) record.answeredAt = now;
    else if (isTimed) record.givenUpAt = now;
    const hasFailed = verdict === "failed" || (verdict === "given up" && ms >= PATIENT_MS);
    if (isAnswered || hasFailed) tally.ended++;
    if (hasFailed) tally.failed++;
    if (!record.isEjected || sentAt < record.changedAt) return;
    if (isAnswered && bucket < (record.slowBucket ?? BUCKETS)) this.restore(record, now);
    // A trial that has told nothing, as for a tiny deadline, is soon made again.
    else if (!isTimed && !hasFailed) record.pauseMs = EJECTION_MS.first;
  }

  private sweep(now: number): void {
    const { records } = this;
    [this.sweptBeforeAt, this.sweptAt] = [this.sweptAt, now];
    const all = new Tally();
    let ejected = 0;
    for (const record of records) {
      record.tally.time(BUCKETS - 1, record.old);
      [record.old, record.young] = [record.young, 0];
      if (record.isEjected) ejected++;
      else all.add(record.tally, 1);
    }
    for (const record of records) {
      // An instance that answers nothing is no loss, however many are out already.
      const isSpare = 2 * ejected < records.length || now - record.answeredAt > PATIENT_MS;
      if (record.isEjected) this.review(record, all, now);
      else if (isSpare && this.ejectIfOutlier(record, all, now)) ejected++;
    }
    if (ejected > 0) this.skipsUntil = now + SKIPPING_MS;
    for (const { tally } of records) {
      const calls = Math.max(tally.timed, tally.ended);
      if (calls > KEPT_CALLS) tally.add(tally, Math.max(0.5, KEPT_CALLS / calls) - 1);
    }
  }

  private ejectIfOutlier(record: OutlierRecord, all: Tally, now: number): boolean {
    const { tally } = record;
    const slowBucket = this.slowBucketOf(record, all);
    const { failed, ended } = tally;
    if (slowBucket === undefined && !isOutlier(failed, ended, all.failed - failed, all.ended - ended, EXCESS.failed))
      return false;
    const { first, longest, forgivenAfter } = EJECTION_MS;
    record.pauseMs = now - record.changedAt > forgivenAfter ? first : Math.min(2 * record.pauseMs, longest);
    record.slowBucket = slowBucket;
    record.changedAt = now;
    record.isEjected = true;
    record.admits = false;
    record.ejections++;
    all.add(tally, -1);
    this.onChange();
    record.onEjection(slowBucket === undefined ? "fails much more than the others" : "is much slower than the others");
    return true;
  }

  private slowBucketOf({ tally, answeredAt, givenUpAt }: OutlierRecord, all: Tally): number | undefined {
    // With hashing, an instance may just have the keys whose calls are slow, so only one that is silent counts.
    if (this.isHashed && givenUpAt - answeredAt < PATIENT_MS) return undefined;
    for (let bucket = FIRST_SLOW_BUCKET; bucket < BUCKETS; bucket++) {
      const lower = bucket - MARGIN_BUCKETS;
      const slowOthers = all.from(lower) - tally.from(lower);
      if (isOutlier(tally.from(bucket), tally.timed, slowOthers, all.timed - tally.timed, EXCESS.slow)) return bucket;
    }
    return undefined;
  }

  /** An instance that still answers is needed back if the others have become as slow without it. */
  private review(record: OutlierRecord, others: Tally, now: number): void {
    const { slowBucket } = record;
    const isAlive = record.answeredAt > record.changedAt - SWEEP_MS;
    if (isAlive && slowBucket !== undefined && others.from(slowBucket) > 0.6 * others.timed) this.restore(record, now);
    else if (!record.admits && now - record.changedAt >= record.pauseMs) {
      record.admits = true;
      this.onChange();
    }
  }

  private restore(record: OutlierRecord, now: number): void {
    record.tally = new Tally();
    record.changedAt = now;
    record.isEjected = false;
    record.admits = true;
    this.onChange();
    record.onEjection(undefined);
  }
}

/** Whether `bad` of `calls` is a much larger share than `otherBad` of `otherCalls`, and not by chance: the G-test. */
function isOutlier(bad: number, calls: number, otherBad: number, otherCalls: number, excess: number): boolean {
  if (calls < 1 || otherCalls < 1) return false;
  const [share, otherShare] = [bad / calls, otherBad / otherCalls];
  if (share < otherShare + excess || share < 1.8 * otherShare) return false;
  const together = logLikelihood(bad + otherBad, calls + otherCalls);
  return logLikelihood(bad, calls) + logLikelihood(otherBad, otherCalls) - together >= LEAST_EVIDENCE;
}

function logLikelihood(bad: number, calls: number): number {
  const term = (count: number): number => (count > 0 ? count * Math.log(count / calls) : 0);
  return term(bad) + term(calls - bad);
}
