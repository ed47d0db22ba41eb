import type { Readable } from "node:stream";
import { DeadlineQueue, type Expiring } from "../util/deadline-queue.ts";
import { BridgeError } from "./error.ts";
import type { Lifetime } from "./lifetime.ts";
import { Code } from "./status.ts";

export const DEFAULT_STREAM_IDLE_MS = 600_000;
/** How often a quiet stream shows signs of life. Load balancers cut a silent connection after 30 s or more. */
export const KEEPALIVE_MS = 15_000;

const watches: DeadlineQueue = new DeadlineQueue();

/** Calls back once nothing has touched it for `idleMs`. All watches share one timer. */
export class IdleWatch implements Expiring {
  deadline: number;
  queueIndex: number = -1;
  /** For a stream: a request has been handed to the backend, or a reply to the caller, and that side has not taken it. */
  awaitsBackend: boolean = false;
  awaitsCaller: boolean = false;
  private readonly idleMs: number;
  private readonly onIdle: () => void;
  private touchedAt: number = performance.now();

  constructor(idleMs: number, onIdle: () => void) {
    this.idleMs = idleMs;
    this.onIdle = onIdle;
    this.deadline = this.touchedAt + idleMs;
    watches.add(this);
  }

  touch(): void {
    this.touchedAt = performance.now();
  }

  stop(): void {
    watches.remove(this);
  }

  expire(): void {
    const deadline = this.touchedAt + this.idleMs;
    if (deadline <= this.deadline) this.onIdle();
    else {
      this.deadline = deadline;
      watches.add(this);
    }
  }
}

/** Aborts a stream's call if the watch is not touched. Whoever sees the stream end stops the watch. */
export function watchStream(lifetime: Lifetime, idleMs: number): IdleWatch {
  const watch: IdleWatch = new IdleWatch(idleMs, () => {
    // A backend whose replies are not read may well stop reading.
    const fault = watch.awaitsBackend && !watch.awaitsCaller ? "backend" : "caller";
    const what = fault === "backend" ? "the backend took no message" : "the stream was idle";
    lifetime.abort(new BridgeError(Code.StreamIdle, `${what} for ${idleMs} ms`, { fault }));
  });
  lifetime.onAbort({ abort: () => watch.stop() });
  return watch;
}

/** Ends a download that has stalled, whether its backend has stopped sending or its caller has stopped reading. */
export function watchDownload(body: Readable, lifetime: Lifetime, idleMs: number): void {
  const watch = watchStream(lifetime, idleMs);
  lifetime.onAbort({ abort: (reason) => body.destroy(reason) });
  // Paused, or listening would let it flow before the front has begun to read.
  body
    .pause()
    .on("data", () => watch.touch())
    .on("close", () => watch.stop());
}
