import { BridgeError } from "../error.ts";
import type { AbortListener } from "../lifetime.ts";
import { Code } from "../status.ts";
import type { MemoryAccount } from "./budget.ts";
import { reclaimLater } from "./reclaim.ts";

const LIMIT_NAME = "max_pending_bytes of the server";

export const OUT_OF_MEMORY: BridgeError = new BridgeError(Code.Overloaded, "the gateway has too many bytes waiting", {
  fault: "gateway",
  retryable: true,
  privateDetail: LIMIT_NAME,
  httpHeaders: ["retry-after", "1"],
});

/** Code 22 promises that no backend has seen the call, so a call that one may have seen gets its sibling. */
const OUT_OF_MEMORY_AFTER_SENDING: BridgeError = new BridgeError(
  Code.ClientOverloaded,
  "the gateway has too many bytes waiting to finish the call, which its backend may have carried out",
  { fault: "gateway", privateDetail: LIMIT_NAME },
);

/** Smaller buffers die young, and V8 frees those soon enough. */
const RECLAIMED_FROM_BYTES = 32 * 1024;

/**
 * The bytes that one holder has in memory: a call, a frame that is arriving, or replies that have not left. They count
 * against its connection's account and the budget. With no account, nothing is ever refused.
 */
export class Charge {
  bytes: number = 0;
  private account: MemoryAccount | undefined;
  /** The bytes are replies on their way out, whose calls have ended. */
  readonly isUnsent: boolean;
  /** A backend may have seen the call. */
  hasReachedBackend: boolean = false;
  /** While the bytes wait for a peer: when that last moved. Otherwise 0. */
  waitsSince: number = 0;
  isClosed: boolean = false;
  next: Charge | undefined = undefined;
  private previous: Charge | undefined = undefined;
  private owner: AbortListener | undefined;

  /** The owner is aborted when the charge is shed, and must then let its bytes go. With none, it is never shed. */
  constructor(owner: AbortListener | undefined, account?: MemoryAccount, isUnsent: boolean = false) {
    this.owner = owner;
    this.account = account;
    this.isUnsent = isUnsent;
  }

  /** Gives an account to a charge that was made with none. */
  open(account: MemoryAccount): void {
    if (!this.isClosed) this.account ??= account;
  }

  get canBeShed(): boolean {
    return this.owner !== undefined;
  }

  get refusal(): BridgeError {
    return this.hasReachedBackend ? OUT_OF_MEMORY_AFTER_SENDING : OUT_OF_MEMORY;
  }

  /**
   * Asks for bytes that are about to be allocated. One call at a time may overdraw a budget that it could never fit
   * in, so what can grow without a limit of its own must pass false.
   */
  tryAdd(bytes: number, mayOverdraw: boolean = true): boolean {
    const { account } = this;
    if (account === undefined || bytes <= 0) return !this.isClosed;
    const { budget } = account;
    if (budget.used + bytes > budget.softLimit && !budget.makeRoom(this, account, bytes, mayOverdraw)) return false;
    this.carry(bytes);
    // Shedding another call can end this one, as when it is that call's sub-request.
    return !this.isClosed;
  }

  /** As `tryAdd`, but a refusal aborts the owner. */
  add(bytes: number, mayOverdraw: boolean = true): boolean {
    if (this.tryAdd(bytes, mayOverdraw)) return true;
    this.shed();
    return false;
  }

  /** Counts bytes that are in memory already, and were granted to another charge. */
  carry(bytes: number): void {
    const { account } = this;
    if (account === undefined || bytes <= 0) return;
    if (this.bytes === 0) this.link(account);
    this.bytes += bytes;
    account.bytes += bytes;
    account.budget.used += bytes;
    if (account.bytes > account.rankEnd) account.budget.rank(account);
  }

  /** `areSpent` says that buffers of this size have become garbage. */
  release(bytes: number = this.bytes, areSpent: boolean = true): void {
    const { account } = this;
    const count = Math.min(bytes, this.bytes);
    if (account === undefined || count <= 0) return;
    this.bytes -= count;
    account.bytes -= count;
    account.budget.used -= count;
    if (this.bytes === 0) this.unlink(account);
    if (account.bytes === 0 && account.rank > 0) account.budget.rank(account);
    if (count >= RECLAIMED_FROM_BYTES && areSpent) reclaimLater(count, account.budget);
  }

  /** Carries or releases the difference. */
  set(bytes: number): void {
    if (bytes > this.bytes) this.carry(bytes - this.bytes);
    else this.release(this.bytes - bytes);
  }

  /** Says that the bytes wait for a peer, which has just moved. */
  awaitPeer(): void {
    this.waitsSince = performance.now();
  }

  stopWaiting(): void {
    this.waitsSince = 0;
  }

  /** Releases everything, and refuses whatever is asked later. */
  close(): void {
    this.release();
    this.account = undefined;
    this.owner = undefined;
    this.isClosed = true;
  }

  shed(): void {
    const { owner } = this;
    this.owner = undefined;
    owner?.abort(this.refusal);
    // An owner that has let everything go may go on, and so may be shed again.
    if (this.bytes === 0 && !this.isClosed) this.owner = owner;
  }

  private link(account: MemoryAccount): void {
    const { first } = account;
    this.next = first;
    if (first !== undefined) first.previous = this;
    account.first = this;
  }

  private unlink(account: MemoryAccount): void {
    const { previous, next } = this;
    if (previous === undefined) account.first = next;
    else previous.next = next;
    if (next !== undefined) next.previous = previous;
    this.previous = undefined;
    this.next = undefined;
    this.waitsSince = 0;
  }
}

/** Refuses everything. It stands for a call that has ended. */
export const NO_CHARGE: Charge = new Charge(undefined);
NO_CHARGE.close();
