import { DeadlineQueue, type Expiring } from "../util/deadline-queue.ts";
import { BridgeError } from "./error.ts";
import { Charge } from "./memory/charge.ts";

export interface AbortListener {
  abort(reason: BridgeError): void;
}

/** The call's context, as far as a front reports to it. */
export interface Meter {
  requestBytes?: number;
  readonly heldBytes?: number;
  onHold(bytes: number): void;
  /** Called once. */
  onFinish(): void;
}

const deadlines: DeadlineQueue = new DeadlineQueue();

/**
 * A call's deadline and cancellation. It does the job of an AbortController and a timer, which
 * together cost more than transcoding a small message.
 */
export class Lifetime implements Expiring {
  deadline: number = Number.POSITIVE_INFINITY;
  queueIndex: number = -1;
  /** Why the call was aborted, once it is. */
  reason: BridgeError | undefined = undefined;
  /** Fronts and backs are handed only the lifetime, so what they count goes through it to the context. */
  meter: Meter | undefined = undefined;
  /** The time limit that set the deadline. */
  limitMs: number = 0;
  /** @internal What the call holds of the memory budget. All of it is released when the call ends. */
  readonly memory: Charge = new Charge(this);
  private timeoutCode: number = 0;
  private listeners: AbortListener[] | undefined = undefined;
  private isFinished: boolean = false;

  /** The bytes of the request that have been read. A front adds those that stream through. */
  get requestBytes(): number {
    return this.meter?.requestBytes ?? 0;
  }

  set requestBytes(bytes: number) {
    if (this.meter !== undefined) this.meter.requestBytes = bytes;
  }

  get heldBytes(): number {
    return this.meter?.heldBytes ?? 0;
  }

  set heldBytes(bytes: number) {
    this.hold(bytes - this.heldBytes);
  }

  /** Counts bytes of the request that stay in memory. If the gateway has no room for them, the call is aborted. */
  hold(bytes: number): void {
    this.meter?.onHold(bytes);
  }

  /** Aborts the call with `code` after `ms`, unless an earlier deadline holds. 0 sets no limit. */
  limit(ms: number, code: number): void {
    if (ms <= 0 || this.reason !== undefined) return;
    const deadline = performance.now() + ms;
    if (deadline >= this.deadline) return;
    deadlines.remove(this);
    this.deadline = deadline;
    this.limitMs = ms;
    this.timeoutCode = code;
    deadlines.add(this);
  }

  /** Drops the deadline, for a call whose time limit covered only its start. */
  lift(): void {
    deadlines.remove(this);
    this.deadline = Number.POSITIVE_INFINITY;
  }

  /** The budget to pass on, in whole milliseconds. As on the wire, 0 means that there is no deadline. */
  remainingMs(now: number = performance.now()): number {
    return this.deadline === Number.POSITIVE_INFINITY ? 0 : Math.max(1, Math.floor(this.deadline - now));
  }

  /** The listener may be called after its own work is done, and at once if the call is already aborted. */
  onAbort(listener: AbortListener): void {
    if (this.reason !== undefined) listener.abort(this.reason);
    else if (this.listeners === undefined) this.listeners = [listener];
    else this.listeners.push(listener);
  }

  /** Waits for what `start` arranges, or rejects when the call is aborted. Unlike `onAbort`, it leaves nothing behind. */
  until<Value = void>(start: (resolve: (value: Value) => void) => void): Promise<Value> {
    return new Promise((resolve, reject) => {
      const listener: AbortListener = { abort: reject };
      this.onAbort(listener);
      start((value) => {
        this.listeners = this.listeners?.filter((each) => each !== listener);
        resolve(value);
      });
    });
  }

  abort(reason: BridgeError): void {
    if (this.reason !== undefined) return;
    this.reason = reason;
    const { listeners } = this;
    this.finish();
    for (const listener of listeners ?? []) listener.abort(reason);
  }

  /** @internal Ends the call as a success, and then stops what still works for it. */
  finishEarly(reason: BridgeError): void {
    const { listeners } = this;
    this.finish();
    this.listeners = listeners;
    this.abort(reason);
  }

  /** What a front tells its caller: why the call was aborted, if it was, with what the phases have added to that. */
  failureFor(thrown: unknown): BridgeError {
    const { reason } = this;
    return thrown instanceof BridgeError && thrown.code === reason?.code
      ? thrown
      : (reason ?? BridgeError.from(thrown));
  }

  /** The front that made the call finishes it, whatever the outcome. */
  finish(): void {
    deadlines.remove(this);
    this.listeners = undefined;
    if (this.isFinished) return;
    this.isFinished = true;
    this.memory.close();
    this.meter?.onFinish();
  }

  expire(): void {
    this.abort(new BridgeError(this.timeoutCode, `the call timed out after ${this.limitMs} ms`, { fault: "backend" }));
  }
}
