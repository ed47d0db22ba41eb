const RESERVE = { first: 10, most: 100 } as const;

/** Keeps retries to a share of the calls, so that they cannot multiply the load on a backend that is failing. */
export class RetryBudget {
  private readonly ratio: number;
  private balance: number;

  constructor(ratio: number) {
    this.ratio = ratio;
    this.balance = ratio === 0 ? 0 : RESERVE.first;
  }

  deposit(): void {
    this.balance = Math.min(this.balance + this.ratio, RESERVE.most);
  }

  withdraw(): boolean {
    if (this.balance < 1) return false;
    this.balance--;
    return true;
  }
}
