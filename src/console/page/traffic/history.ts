import type { RouteCounters, TrafficReport } from "../../api.ts";

export const WINDOW_MS = 120_000;
const RECENT_MS = 10_000;

/** Some calls, added up. */
export interface Tally {
  calls: number;
  errors: number;
  readonly latencyBuckets: number[];
}

/** What happened between two readings. */
export interface Interval {
  readonly end: number;
  readonly seconds: number;
  readonly all: Tally;
  /** The tallies of the routes that had calls in the interval. */
  readonly byRoute: ReadonlyMap<string, Tally>;
}

export interface History {
  readonly latest: TrafficReport;
  /** Since the gateway started. */
  readonly totals: ReadonlyMap<string, Tally>;
  readonly intervals: readonly Interval[];
}

export function withReading(history: History | undefined, latest: TrafficReport): History {
  const totals = totalsOf(latest.routes);
  if (history === undefined || latest.time <= history.latest.time) return { latest, totals, intervals: [] };
  const byRoute = new Map<string, Tally>();
  for (const [route, total] of totals) {
    const before = history.totals.get(route);
    // Counters fall only when the gateway has restarted.
    const tally = before === undefined || total.calls < before.calls ? total : add(sumOf([total]), before, -1);
    if (tally.calls > 0) byRoute.set(route, tally);
  }
  const interval = {
    end: latest.time,
    seconds: (latest.time - history.latest.time) / 1000,
    all: sumOf(byRoute.values()),
    byRoute,
  };
  return {
    latest,
    totals,
    intervals: [...history.intervals.filter(({ end }) => end > latest.time - WINDOW_MS), interval],
  };
}

/** An interval's tally of one route, or of all. */
export function tallyOf({ all, byRoute }: Interval, route: string | undefined): Tally {
  return route === undefined ? all : sumOf([byRoute.get(route)]);
}

export function recentOf({ intervals, latest }: History, route: string | undefined): { tally: Tally; seconds: number } {
  const recent = intervals.filter(({ end }) => end > latest.time - RECENT_MS);
  return {
    tally: sumOf(recent.map((interval) => tallyOf(interval, route))),
    seconds: recent.reduce((sum, { seconds }) => sum + seconds, 0),
  };
}

function sumOf(tallies: Iterable<Readonly<Counts> | undefined>): Tally {
  const sum: Tally = { calls: 0, errors: 0, latencyBuckets: [] };
  for (const tally of tallies) if (tally !== undefined) add(sum, tally, 1);
  return sum;
}

/** An estimate, as if calls were spread evenly within each bucket. Undefined with no calls. */
export function quantileMs({ latencyBuckets }: Tally, share: number, boundsMs: readonly number[]): number | undefined {
  let rank = share * latencyBuckets.reduce((sum, count) => sum + count, 0);
  for (const [index, count] of latencyBuckets.entries()) {
    const lower = boundsMs[index - 1] ?? 0;
    if (count > 0 && rank <= count) return lower + (((boundsMs[index] ?? lower) - lower) * rank) / count;
    rank -= count;
  }
  return undefined;
}

type Counts = Pick<RouteCounters, "calls" | "errors" | "latencyBuckets">;

function totalsOf(routes: readonly RouteCounters[]): Map<string, Tally> {
  const totals = new Map<string, Tally>();
  for (const counters of routes) totals.set(counters.route, sumOf([totals.get(counters.route), counters]));
  return totals;
}

function add(sum: Tally, { calls, errors, latencyBuckets }: Counts, sign: number): Tally {
  sum.calls += sign * calls;
  sum.errors += sign * errors;
  for (const [index, count] of latencyBuckets.entries())
    sum.latencyBuckets[index] = (sum.latencyBuckets[index] ?? 0) + sign * count;
  return sum;
}
