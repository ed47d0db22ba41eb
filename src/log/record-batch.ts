/**
 * Takes log records at the level `info`, whose bytes are valid only until it returns. Each is the members of a JSON
 * object, every one with a comma before it, and then a line feed.
 */
export type RecordSink = (records: Buffer) => void;

const WAIT_MS = 20;
const FULL_AT_BYTES: number = 64 * 1024;
const MOST_LABELS = 1024;
const LONGEST_TEXT = 2048;
/** Room for one more record of up to ten texts, each of the longest and all in escapes of six bytes. */
const SPARE_BYTES: number = 10 * 6 * LONGEST_TEXT + 1024;
const [LINE_FEED, QUOTE, DOT, ZERO, BACKSLASH] = [0x0a, 0x22, 0x2e, 0x30, 0x5c];

/** A member's name, with the comma before it and the colon after it, encoded once for all records. */
export function memberName(name: string): Uint8Array {
  return Buffer.from(`,"${name}":`);
}

let joined: Buffer = Buffer.alloc(0);

/** Makes a line of each record, between `start` and `end`. The result is valid until the next call. */
export function joinRecords(records: Buffer, start: string, end: string): Buffer {
  const ends: number[] = [];
  for (let at = records.indexOf(LINE_FEED); at >= 0; at = records.indexOf(LINE_FEED, at + 1)) ends.push(at);
  const [head, seam, tail] = [Buffer.from(start), Buffer.from(end + start), Buffer.from(end)];
  const size = records.length + ends.length * (seam.length - 2);
  if (joined.length < size) joined = Buffer.allocUnsafeSlow(2 * size);
  const lines = joined;
  // Moving bytes within one buffer needs no view of them, so the records are spread out in place, from the last.
  lines.set(records);
  let to = size;
  for (let index = ends.length - 1; index >= 0; index--) {
    const after = index === ends.length - 1 ? tail : seam;
    const [from, until] = [(ends[index - 1] ?? -1) + 2, ends[index] ?? 0];
    const at = to - after.length;
    to = at - (until - from);
    lines.copyWithin(to, from, until);
    lines.set(after, at);
  }
  lines.set(head);
  return lines.subarray(0, size);
}

/**
 * Gathers records for a few milliseconds, since a write for each would cost more than the call that it tells of. They
 * are put straight into bytes, which takes a fraction of the time that a logger or joining strings does.
 */
export class RecordBatch {
  private readonly sink: RecordSink;
  private readonly bytes: Buffer = Buffer.allocUnsafeSlow(FULL_AT_BYTES + SPARE_BYTES);
  private readonly labels: Map<string, Uint8Array> = new Map();
  private length: number = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(sink: RecordSink) {
    this.sink = sink;
  }

  /** All but printable ASCII is escaped, so a caller's text can neither end a line nor steer a terminal. */
  text(name: Uint8Array, value: string | undefined): void {
    if (value === undefined) return;
    const { bytes } = this;
    let at = this.begin(name);
    bytes[at++] = QUOTE;
    for (let index = 0, end = Math.min(value.length, LONGEST_TEXT); index < end; index++) {
      const code = value.charCodeAt(index);
      if (code >= 0x20 && code < 0x7f && code !== QUOTE && code !== BACKSLASH) bytes[at++] = code;
      else at += bytes.write(`\\u${code.toString(16).padStart(4, "0")}`, at, "latin1");
    }
    bytes[at++] = QUOTE;
    this.length = at;
  }

  /** As `text`, for a member that has few values, such as a route. Each of those is encoded once. */
  label(name: Uint8Array, value: string | undefined): void {
    if (value === undefined) return;
    const { bytes, length, labels } = this;
    const known = labels.get(value);
    if (known === undefined) {
      this.text(name, value);
      if (labels.size === MOST_LABELS) labels.clear();
      if (value.length <= LONGEST_TEXT)
        labels.set(value, Uint8Array.from(bytes.subarray(length + name.length, this.length)));
    } else {
      bytes.set(known, this.begin(name));
      this.length += name.length + known.length;
    }
  }

  integer(name: Uint8Array, value: number | undefined): void {
    if (value !== undefined) this.length = this.digits(this.begin(name), value);
  }

  /** Writes a time or another number that is not negative, to a tenth. */
  decimal(name: Uint8Array, value: number | undefined): void {
    if (value === undefined) return;
    const tenths = Math.round(value * 10);
    const at = this.digits(this.begin(name), Math.floor(tenths / 10));
    this.bytes[at] = DOT;
    this.bytes[at + 1] = ZERO + (tenths % 10);
    this.length = at + 2;
  }

  endRecord(): void {
    this.bytes[this.length++] = LINE_FEED;
    if (this.length >= FULL_AT_BYTES) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), WAIT_MS);
  }

  flush(): void {
    const { length } = this;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.length = 0;
    if (length > 0) this.sink(this.bytes.subarray(0, length));
  }

  private begin(name: Uint8Array): number {
    const { bytes, length } = this;
    for (let index = 0; index < name.length; index++) bytes[length + index] = name[index] ?? 0;
    return length + name.length;
  }

  private digits(at: number, value: number): number {
    const text = Number.isFinite(value) ? String(value) : "null";
    for (let index = 0; index < text.length; index++) this.bytes[at + index] = text.charCodeAt(index);
    return at + text.length;
  }
}
