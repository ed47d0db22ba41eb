/** Which fields and oneofs of each open message have been seen: a stack of bit sets, reused between calls. */
export class Marks {
  private words: Int32Array = new Int32Array(256);
  private top: number = 0;

  /** Starts a message's set, and returns its handle. */
  open(slots: number): number {
    const base = this.top;
    this.top = base + (slots >> 5) + 1;
    if (this.top > this.words.length) {
      const larger = new Int32Array(this.top * 2);
      larger.set(this.words);
      this.words = larger;
    }
    for (let index = base; index < this.top; index++) this.words[index] = 0;
    return base;
  }

  /** Marks the slot, and says whether it was marked before. */
  repeats(base: number, slot: number): boolean {
    const index = base + (slot >> 5);
    const word = this.words[index] ?? 0;
    this.words[index] = word | (1 << slot);
    return (word & (1 << slot)) !== 0;
  }

  /** Ends this set and all opened after it. */
  close(base: number): void {
    this.top = base;
  }
}
