export interface Expiring {
  /** When the entry expires, on the clock of `performance.now()`. It must not change while the entry is queued. */
  readonly deadline: number;
  /** The entry's place in the heap, which only the queue sets; -1 when it is not queued. */
  queueIndex: number;
  expire(): void;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Serves any number of deadlines with one timer: a binary heap, earliest first. */
export class DeadlineQueue {
  private readonly heap: Expiring[] = [];
  private timer: NodeJS.Timeout | undefined;
  private timerDeadline: number = Number.POSITIVE_INFINITY;

  get size(): number {
    return this.heap.length;
  }

  add(entry: Expiring): void {
    this.settle(entry, this.heap.length);
    if (entry.deadline < this.timerDeadline) this.arm(entry.deadline);
  }

  /** Leaves the timer running: waking once for nothing is cheaper than re-arming it per call. */
  remove(entry: Expiring): void {
    const index = entry.queueIndex;
    if (index < 0) return;
    entry.queueIndex = -1;
    const last = this.heap.pop();
    if (last !== undefined && last !== entry) this.settle(last, index);
  }

  /** Puts the entry into the hole at `index`, then moves it up or down to its place. */
  private settle(entry: Expiring, index: number): void {
    const { heap } = this;
    let hole = index;
    while (hole > 0) {
      const parent = heap[(hole - 1) >> 1];
      if (parent === undefined || parent.deadline <= entry.deadline) break;
      hole = this.move(parent, hole);
    }
    while (2 * hole + 1 < heap.length) {
      const left = heap[2 * hole + 1];
      const right = heap[2 * hole + 2];
      const child = left !== undefined && right !== undefined && right.deadline < left.deadline ? right : left;
      if (child === undefined || child.deadline >= entry.deadline) break;
      hole = this.move(child, hole);
    }
    this.move(entry, hole);
  }

  /** Returns the index that the entry left. */
  private move(entry: Expiring, to: number): number {
    const from = entry.queueIndex;
    this.heap[to] = entry;
    entry.queueIndex = to;
    return from;
  }

  private arm(deadline: number): void {
    clearTimeout(this.timer);
    this.timerDeadline = deadline;
    const delay = Math.min(Math.ceil(deadline - performance.now()), LONGEST_TIMER_MS);
    this.timer = setTimeout(() => this.expireDue(), Math.max(delay, 1)).unref();
  }

  private expireDue(): void {
    const now = performance.now();
    for (let first = this.heap[0]; first !== undefined; first = this.heap[0]) {
      if (first.deadline > now) {
        this.arm(first.deadline);
        return;
      }
      this.remove(first);
      first.expire();
    }
    this.timerDeadline = Number.POSITIVE_INFINITY;
  }
}
