import type { Address, ListenOptions } from "../../codecs/core/index.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { Snapshot } from "../observe/snapshot.ts";
import type { Generation } from "./generation.ts";
import type { Plan } from "./plan.ts";

export interface BoundListener {
  readonly plan: ListenerPlan;
  /** The listener's address, with the real port if 0 was asked for. */
  readonly address: Address;
}

/** What takes a gateway's calls: listeners in this process, or worker processes that have their own. */
export interface CallServer {
  /** The listeners, in the order that the configuration had at the start. */
  readonly listeners: readonly BoundListener[];
  /** Whether anything is there to take a call. */
  readonly serving: boolean;
  /** How many workers have ended without being told to. */
  readonly restarts: number;
  start(listeners: readonly ListenerPlan[]): Promise<void>;
  /**
   * Rejects, with nothing changed, if it cannot serve this generation. Otherwise, unless the gateway closes, `commit` must follow
   * before the event loop turns. Resolves with the most .proto files that any worker had to compile.
   */
  prepare(next: Generation): Promise<number>;
  /** Puts a prepared generation in force, and resolves when that is so everywhere. Never rejects. */
  commit(next: Generation): Promise<void>;
  /** Replaces the workers by new processes. Absent where there are no workers. */
  renew?(): Promise<void>;
  /** Completes this process's snapshot. */
  snapshot(own: Snapshot): Promise<Snapshot>;
  /** What the workers have yet to hear, as `Generations.awaited` gives it. Absent where there are no workers. */
  awaited?(): Promise<string[]>;
  setLogLevel?(writer: number, level: string): void;
  /** Serves on for `waitMs`, then stops accepting, and lets calls in flight finish for up to `graceMs`. */
  close(waitMs: number, graceMs: number): Promise<void>;
}

const LEAST_GRACE_MS = 10_000;

export function closeTimesOf({ configuration: { server } }: Plan): { waitMs: number; graceMs: number } {
  return {
    waitMs: Math.min(server?.close_wait_time ?? 0, LEAST_GRACE_MS),
    graceMs: Math.max(server?.max_close_wait_time ?? 0, LEAST_GRACE_MS),
  };
}

/** The options that a front reads for each call, and that a reload can therefore change. */
export function reloadablePartOf({
  production,
  isPublic,
  answersAsGo,
  replyHeaders,
  errorFormat,
  shedsLoad,
}: ListenOptions): Partial<ListenOptions> {
  return { production, isPublic, answersAsGo, replyHeaders, errorFormat, shedsLoad };
}

/** The new plan of each listener. One that a reload cannot change in place has none. */
export function successorsOf(running: readonly BoundListener[], { listeners }: Plan): (ListenerPlan | undefined)[] {
  const fixedPart = ({ front, options }: ListenerPlan): string => {
    const reloadable = reloadablePartOf(options);
    const fixed = Object.entries({ ...options, tls: options.tls !== undefined }).filter(
      ([key]) => !(key in reloadable),
    );
    return JSON.stringify([front.name, fixed]);
  };
  const unclaimed = new Set(listeners);
  return running.map(({ plan }) => {
    const next = [...unclaimed].find((listener) => fixedPart(listener) === fixedPart(plan));
    if (next !== undefined) unclaimed.delete(next);
    return next;
  });
}
