/** A round has at least this many answers, and lasts at least this long. */
const ROUND = { answers: 8, ms: 20 } as const;
/** A step of a climb is a round in which the quickest answer, and the calls in flight, have both grown by this much. */
const STEP = { latency: 1.15, calls: 1.05 } as const;
const STEPS_OF_A_QUEUE = 4;
/** A climb is over once the latency or the calls in flight fall to this share of its last step's, or it stands still. */
const CLIMB_ENDS = { share: 0.7, afterMs: 60_000 } as const;
/** A queue is borne up to half the callers' patience, or up to this. */
const LONGEST_QUEUE_MS = 2000;
/** Silence counts once this many calls, sent over this long, have been given up with no answer between them. */
const SILENCE = { calls: 32, ms: 1000 } as const;
/** A call that was given up sooner had a tiny deadline, and one that waited longer may be a long poll. */
const TELLING_WAIT_MS = { least: 20, most: 10_000 } as const;
const FEWEST_IN_FLIGHT = 8;

/** What was seen of a queue when it was found. */
export interface QueueFinding {
  /** The answers a millisecond that the backend gave meanwhile. */
  readonly rate: number;
  /** How long the callers wait at most. */
  readonly patienceMs: number;
}

/**
 * Watches the calls of one method for a queue at the backend that will not drain by itself. High latency alone proves
 * nothing: the method may be slow, or a long poll. So it looks for one of two signs.
 *
 * A climb: even the quickest answer is later round after round, while ever more calls are in flight. In a burst the
 * calls in flight fall, and in a pause or a slowdown the latency jumps once.
 *
 * Silence: a method that is known to be quick answers nothing, while its callers keep giving up.
 */
export class QueueDetector {
  /** The mean latency of the rounds in which some call met no queue. Undefined until there has been one. */
  usualMs: number | undefined = undefined;
  private fastestMs: number = Number.POSITIVE_INFINITY;
  private lastAnswerAt: number = 0;

  private roundStartedAt: number = 0;
  private answers: number = 0;
  private totalMs: number = 0;
  private totalPatienceMs: number = 0;
  private quickestMs: number = Number.POSITIVE_INFINITY;

  private steps: number = 0;
  private stepAt: number = 0;
  private stepMs: number = 0;
  private stepCalls: number = 0;
  private climbStartedAt: number = 0;
  private climbAnswers: number = 0;
  /** The longest time in the climb for which a call waited and nothing was answered, as when a process is paused. */
  private longestGapMs: number = 0;

  private silentCalls: number = 0;
  private silentSince: number = 0;

  answered(sentAt: number, now: number, patienceMs: number, inFlight: number): QueueFinding | undefined {
    const ms = now - sentAt;
    const gapMs = Math.min(ms, now - this.lastAnswerAt);
    if (gapMs > this.longestGapMs) this.longestGapMs = gapMs;
    if (ms < this.quickestMs) this.quickestMs = ms;
    this.lastAnswerAt = now;
    this.silentCalls = 0;
    this.totalMs += ms;
    this.totalPatienceMs += patienceMs;
    if (++this.answers < ROUND.answers || now - this.roundStartedAt < ROUND.ms) return undefined;
    const finding = this.judgeRound(now, inFlight);
    this.startRound(now);
    return finding;
  }

  givenUp(sentAt: number, now: number, inFlight: number): QueueFinding | undefined {
    const ms = now - sentAt;
    const { least, most } = TELLING_WAIT_MS;
    if (this.usualMs === undefined || ms < Math.max(3 * this.usualMs, least) || ms > most) return undefined;
    if (this.silentCalls++ === 0) this.silentSince = sentAt;
    // A few callers that leave, among many that still wait, are what long polls look like.
    const isMost = inFlight >= FEWEST_IN_FLIGHT && this.silentCalls >= Math.max(SILENCE.calls, inFlight);
    return isMost && sentAt - this.silentSince >= SILENCE.ms ? { rate: 0, patienceMs: ms } : undefined;
  }

  /** Forgets the signs so far. */
  reset(now: number): void {
    this.steps = 0;
    this.silentCalls = 0;
    this.startRound(now);
  }

  private startRound(now: number): void {
    this.roundStartedAt = now;
    this.answers = 0;
    this.totalMs = 0;
    this.totalPatienceMs = 0;
    this.quickestMs = Number.POSITIVE_INFINITY;
    if (this.steps === 0) this.longestGapMs = 0;
  }

  private judgeRound(now: number, inFlight: number): QueueFinding | undefined {
    const { answers, quickestMs } = this;
    const meanMs = this.totalMs / answers;
    const patienceMs = this.totalPatienceMs / answers;
    this.fastestMs = Math.min(this.fastestMs, quickestMs);
    if (quickestMs <= 1.25 * this.fastestMs + 5) this.usualMs = (3 * (this.usualMs ?? meanMs) + meanMs) / 4;
    const queueMs = quickestMs - this.fastestMs;
    const bearableMs = Math.min((patienceMs - this.fastestMs) / 2, LONGEST_QUEUE_MS);
    this.climbAnswers += answers;
    if (queueMs < bearableMs / 4 || this.hasClimbEnded(now, inFlight)) {
      this.steps = 0;
      return undefined;
    }
    const hasGrown = quickestMs >= STEP.latency * this.stepMs && inFlight >= STEP.calls * this.stepCalls;
    // In a queue all calls wait about as long, and long polls do not.
    if ((this.steps > 0 && !hasGrown) || quickestMs < meanMs / 2) return undefined;
    if (this.steps++ === 0) [this.climbStartedAt, this.climbAnswers] = [now, 0];
    [this.stepAt, this.stepMs, this.stepCalls] = [now, quickestMs, inFlight];
    if (this.steps < STEPS_OF_A_QUEUE || inFlight < FEWEST_IN_FLIGHT) return undefined;
    if (queueMs < Math.max(bearableMs, 3 * this.longestGapMs)) return undefined;
    return { rate: this.climbAnswers / (now - this.climbStartedAt), patienceMs };
  }

  private hasClimbEnded(now: number, inFlight: number): boolean {
    const { share, afterMs } = CLIMB_ENDS;
    if (this.steps === 0) return false;
    return this.quickestMs < share * this.stepMs || inFlight < share * this.stepCalls || now - this.stepAt > afterMs;
  }
}
