/** Where the records of each field of each open message start: a stack of offsets, reused between calls. */
export class FieldStarts {
  private offsets: Int32Array = new Int32Array(256);
  private top: number = 0;

  /** Starts a message's list, and returns its handle. */
  open(slots: number): number {
    const base = this.top;
    this.top = base + slots;
    if (this.top > this.offsets.length) {
      const larger = new Int32Array(this.top * 2);
      larger.set(this.offsets);
      this.offsets = larger;
    }
    for (let index = base; index < this.top; index++) this.offsets[index] = -1;
    return base;
  }

  /** -1 if the slot has no offset. */
  get(base: number, slot: number): number {
    return this.offsets[base + slot] ?? -1;
  }

  set(base: number, slot: number, offset: number): void {
    this.offsets[base + slot] = offset;
  }

  /** Ends this list and all opened after it. */
  close(base: number): void {
    this.top = base;
  }
}
