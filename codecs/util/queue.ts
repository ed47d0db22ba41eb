import type { BridgeError } from "../core/error.ts";

/**
 * Hands items from callbacks to one async reader. It has no bound of its own: `onTake` tells the
 * producer of each item that leaves, and the producer holds its peer back by that.
 */
export class Queue<Item> implements AsyncIterableIterator<Item> {
  private items: (Item | undefined)[] = [];
  private first: number = 0;
  private ending: BridgeError | "ended" | undefined = undefined;
  private wake: (() => void) | undefined = undefined;
  private readonly onTake: (item: Item) => void;

  constructor(onTake: (item: Item) => void) {
    this.onTake = onTake;
  }

  get length(): number {
    return this.items.length - this.first;
  }

  get closed(): boolean {
    return this.ending !== undefined;
  }

  push(item: Item): void {
    if (this.ending !== undefined) return;
    this.items.push(item);
    this.wake?.();
  }

  /** Ends the queue. The reader still gets what is queued, and then the end or the error. */
  close(error?: BridgeError): void {
    this.ending ??= error ?? "ended";
    this.wake?.();
  }

  /** Drops what is queued, and fails the reader with `reason`. */
  abort(reason: BridgeError): void {
    if (this.length > 0) this.ending = reason;
    this.items = [];
    this.first = 0;
    this.close(reason);
  }

  async next(): Promise<IteratorResult<Item, undefined>> {
    while (this.length === 0 && this.ending === undefined) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      this.wake = undefined;
    }
    const value = this.items[this.first];
    if (value === undefined) {
      if (this.ending !== "ended") throw this.ending;
      return { done: true, value: undefined };
    }
    this.items[this.first++] = undefined;
    if (this.first * 2 >= this.items.length) {
      this.items = this.items.slice(this.first);
      this.first = 0;
    }
    this.onTake(value);
    return { done: false, value };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
