import { setTimeout as sleep } from "node:timers/promises";

/** Long work, written as a generator that yields wherever it can be paused. */
export type Pausable<Result> = Generator<void, Result, void>;

const SLICE_MS = 4;
/** A call needs several turns of the event loop. With one turn between slices, it would wait for a slice in each. */
const PAUSE_MS = 1;

export function withoutPauses<Result>(work: Pausable<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** How the work of one load shares the thread: in one piece while nothing is served, or in slices between calls. */
export class Pace {
  readonly isSliced: boolean;
  private sliceEnd: number = performance.now() + SLICE_MS;

  constructor(mode: "whole" | "sliced") {
    this.isSliced = mode === "sliced";
  }

  get isDue(): boolean {
    return this.isSliced && performance.now() >= this.sliceEnd;
  }

  async run<Result>(work: Pausable<Result>): Promise<Result> {
    if (!this.isSliced) return withoutPauses(work);
    for (;;) {
      await this.pauseIfDue();
      do {
        const step = work.next();
        if (step.done) return step.value;
      } while (performance.now() < this.sliceEnd);
    }
  }

  /** Pauses if the slice is used up. This is for loops that await other things too, and so cannot be generators. */
  async pauseIfDue(): Promise<void> {
    if (!this.isDue) return;
    await sleep(PAUSE_MS);
    this.sliceEnd = performance.now() + SLICE_MS;
  }
}

/** Items that take about a microsecond each would spend more on yielding than on their work. */
const ITEMS_PER_STEP = 32;

export function* forEachPausing<Item>(items: Iterable<Item>, visit: (item: Item) => void): Pausable<void> {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_PER_STEP === 0) yield;
  }
}
