import type { Charge } from "./charge.ts";

/**
 * How full the budget may be once bytes have been granted. What is nearer its end, or smaller, may go further, so that
 * a full gateway finishes what it has begun, and still has room for small calls.
 */
const FILL = { newLarge: 3 / 4, growingLarge: 7 / 8, small: 15 / 16, lightConnection: 1 } as const;
/** A call or a connection is small up to this share of the budget, and never beyond these bytes. */
const SMALL = { share: 1 / 64, mostBytes: 512 * 1024 } as const;
/** A call grows about fourfold on its way. Were less enough, each new call would push out one that is nearly done. */
const OUTWEIGHS_BY = 4;
/** What has waited this long for a peer that does not move gives way to anyone. */
const STALLED_MS = 5000;
/** Connections that hold less are never shed, and cost the ranking nothing. */
const RANKED_FROM_BYTES = 8 * 1024;
const MOST_CANDIDATES = 64;

/** The bytes that one process may hold for its calls. */
export class MemoryBudget {
  used: number = 0;
  /** How many charges have been refused or shed. */
  refusals: number = 0;
  /** Up to this, anything is granted without a look at who asks. */
  softLimit: number = Number.POSITIVE_INFINITY;
  private hardLimit: number = Number.POSITIVE_INFINITY;
  /** What one call that is too large for the whole budget has been lent. It does not count against the others. */
  private overdraft: number = 0;
  /** The accounts by the power of two above their bytes. One that has shrunk moves down only when it is looked at. */
  private readonly ranks: Set<MemoryAccount>[] = [];

  get limit(): number {
    return this.hardLimit;
  }

  set limit(bytes: number) {
    this.hardLimit = bytes;
    this.softLimit = bytes * FILL.newLarge;
  }

  /** Makes the account of one connection. It needs no closing. */
  open(): MemoryAccount {
    return new MemoryAccount(this);
  }

  /** Decides on bytes that would pass the soft limit, and sheds others for them if that is fair and enough. */
  makeRoom(asker: Charge, account: MemoryAccount, bytes: number, mayOverdraw: boolean): boolean {
    const { limit, softLimit } = this;
    const smallBytes = Math.min(limit * SMALL.share, SMALL.mostBytes);
    const isLight = account.bytes + bytes <= smallBytes;
    const large = asker.bytes > smallBytes ? FILL.growingLarge : FILL.newLarge;
    const fill = isLight ? FILL.lightConnection : asker.bytes + bytes <= smallBytes ? FILL.small : large;
    this.overdraft = Math.min(this.overdraft, Math.max(0, this.used - softLimit));
    const lacking = this.used - this.overdraft + bytes - limit * fill;
    if (lacking <= 0) return true;
    if (mayOverdraw && this.used - asker.bytes <= limit - softLimit) {
      this.overdraft = this.used + bytes - softLimit;
      return true;
    }
    const victims = this.victimsFor(asker, account, bytes, lacking, isLight);
    // The one call that may overdraw also carries bytes that it never asked for, and is not shed for those.
    if (victims.some((victim) => !victim.isUnsent && this.used + bytes - victim.bytes <= limit - softLimit))
      return true;
    this.refusals += Math.max(1, victims.length);
    for (const victim of victims) victim.shed();
    return victims.length > 0;
  }

  /** Files an account under its present size. */
  rank(account: MemoryAccount): void {
    const { bytes } = account;
    const rank = bytes > RANKED_FROM_BYTES ? Math.ceil(Math.log2(bytes)) : 0;
    if (rank === account.rank) return;
    this.ranks[account.rank]?.delete(account);
    account.rank = rank;
    account.rankEnd = rank === 0 ? RANKED_FROM_BYTES : 2 ** rank;
    if (rank === 0) return;
    this.ranks[rank] ??= new Set();
    this.ranks[rank].add(account);
  }

  /** Gives none unless they would free all that is lacking. */
  private victimsFor(asker: Charge, own: MemoryAccount, bytes: number, lacking: number, isLight: boolean): Charge[] {
    const stalledBefore = performance.now() - STALLED_MS;
    const fairBytes = (own.bytes + bytes) * (isLight ? 1 : OUTWEIGHS_BY);
    const victims: Charge[] = [];
    let freed = 0;
    for (const account of this.heaviest()) {
      const isOwn = account === own;
      const leastBytes = isOwn ? (asker.bytes + bytes) * OUTWEIGHS_BY : 0;
      const isStalled = ({ waitsSince }: Charge): boolean => waitsSince > 0 && waitsSince < stalledBefore;
      // A reply that is leaving is cut only for a light connection, or once its caller has stopped reading.
      const mayGo = (charge: Charge): boolean =>
        charge.isUnsent
          ? !isOwn && (isLight || isStalled(charge))
          : charge !== asker && (charge.bytes > leastBytes || isStalled(charge));
      let left = account.bytes;
      for (const charge of account.charges(mayGo)) {
        if (!isOwn && left <= fairBytes && !isStalled(charge)) continue;
        victims.push(charge);
        left -= charge.bytes;
        freed += charge.bytes;
        if (freed >= lacking) return victims;
      }
    }
    return [];
  }

  private heaviest(): MemoryAccount[] {
    const found: MemoryAccount[] = [];
    for (let rank = this.ranks.length - 1; rank > 0 && found.length < MOST_CANDIDATES; rank--) {
      for (const account of this.ranks[rank] ?? []) {
        this.rank(account);
        if (account.rank === rank && found.push(account) === MOST_CANDIDATES) break;
      }
    }
    return found.sort(heavierFirst);
  }
}

/** What one caller's connection holds: the sum of its charges. */
export class MemoryAccount {
  readonly budget: MemoryBudget;
  bytes: number = 0;
  /** Where the budget has filed it, and the size at which it must be filed anew. */
  rank: number = 0;
  rankEnd: number = RANKED_FROM_BYTES;
  /** The charges that hold anything are a linked list, which costs a call less than a Set. */
  first: Charge | undefined = undefined;

  constructor(budget: MemoryBudget) {
    this.budget = budget;
  }

  /** The charges that can still be shed and pass `test`, heaviest first. */
  charges(test: (charge: Charge) => boolean): Charge[] {
    const found: Charge[] = [];
    for (let charge = this.first; charge !== undefined; charge = charge.next)
      if (charge.canBeShed && test(charge)) found.push(charge);
    return found.sort(heavierFirst);
  }
}

function heavierFirst(one: { readonly bytes: number }, other: { readonly bytes: number }): number {
  return other.bytes - one.bytes;
}
