import { badRequest, requestTooLarge } from "../../core/error.ts";
import type { Charge } from "../../core/memory/charge.ts";
import { Char } from "../../formats/json/characters.ts";
import { BufferList } from "../../util/buffer-list.ts";

const [LINE_FEED, SPACE] = [0x0a, 0x20];
const BYTE_ORDER_MARK: readonly number[] = [0xef, 0xbb, 0xbf];

/** Where the text stands in an array of messages. */
const enum InArray {
  No,
  AtStart,
  AfterItem,
  AfterComma,
}

/**
 * Yields the messages of a JSON text as they arrive: one a line, indented, or end to end. With `mayBeList`, an array
 * stands for its items. Only brackets and quotes are followed; what else is wrong is for the transcoder to explain.
 */
export async function* jsonValuesIn(
  chunks: AsyncIterable<Buffer>,
  maxBytes: number,
  mayBeList: boolean,
  memory?: Charge,
): AsyncGenerator<Buffer> {
  const pieces = new BufferList(memory);
  const splitter = new JsonSplitter(maxBytes, mayBeList, pieces);
  try {
    for await (const chunk of chunks) yield* splitter.push(chunk);
    yield* splitter.finish();
  } finally {
    // A generator that has ended still keeps its variables alive.
    pieces.clear();
  }
}

class JsonSplitter {
  private readonly maxBytes: number;
  private readonly mayBeList: boolean;
  private readonly pieces: BufferList;
  private inArray: InArray = InArray.No;
  private isInValue: boolean = false;
  private depth: number = 0;
  private isInString: boolean = false;
  private isEscaped: boolean = false;

  constructor(maxBytes: number, mayBeList: boolean, pieces: BufferList) {
    this.pieces = pieces;
    this.maxBytes = maxBytes;
    this.mayBeList = mayBeList;
  }

  *push(chunk: Buffer): Generator<Buffer> {
    let start = 0;
    while (start < chunk.length) {
      if (!this.isInValue && !this.startsValue(chunk[start] ?? 0)) {
        start++;
        continue;
      }
      const end = this.endOfValue(chunk, start);
      const piece = chunk.subarray(start, end < 0 ? chunk.length : end);
      if (this.pieces.size + piece.length > this.maxBytes)
        throw requestTooLarge(`a message of the request is over the limit of ${this.maxBytes} bytes`);
      if (piece.length > 0) this.pieces.add(piece);
      this.isInValue = end < 0;
      if (end < 0) return;
      yield this.pieces.take();
      start = end;
    }
  }

  *finish(): Generator<Buffer> {
    // An item that is cut short may still be JSON, as 12 is of 123.
    if (this.inArray !== InArray.No) throw badRequest('the array of requests has no closing "]"');
    if (this.isInValue) yield this.pieces.take();
  }

  /** Takes a byte between two values, unless it is the first of one. */
  private startsValue(byte: number): boolean {
    const { inArray } = this;
    if (byte <= SPACE) return false;
    if (inArray === InArray.No) {
      if (byte === Char.OpenBracket && this.mayBeList) this.inArray = InArray.AtStart;
      return this.inArray === InArray.No && !BYTE_ORDER_MARK.includes(byte);
    }
    const isPunctuation = byte === Char.Comma || byte === Char.CloseBracket;
    if (byte === Char.CloseBracket && inArray !== InArray.AfterComma) this.inArray = InArray.No;
    else if (isPunctuation === (inArray === InArray.AfterItem))
      this.inArray = isPunctuation ? InArray.AfterComma : InArray.AfterItem;
    else throw badRequest(`in the array of requests, expected ${isPunctuation ? "a message" : '"," or "]"'}`);
    return !isPunctuation;
  }

  /** The offset just past the value, or -1 if it goes on. One that is not in brackets ends with its line or its item. */
  private endOfValue(chunk: Buffer, start: number): number {
    for (let at = start; at < chunk.length; at++) {
      const byte = chunk[at];
      if (this.isInString) {
        // No string holds a line break, so a missing quote fails at once and does not swallow the next message.
        if (byte === LINE_FEED) return this.endAt(at);
        this.isInString = this.isEscaped || byte !== Char.Quote;
        this.isEscaped = !this.isEscaped && byte === Char.Backslash;
      } else if (byte === Char.Quote) this.isInString = true;
      else if (byte === Char.OpenBrace || byte === Char.OpenBracket) this.depth++;
      else if (this.depth > 0) {
        if ((byte === Char.CloseBrace || byte === Char.CloseBracket) && --this.depth === 0) return at + 1;
      } else if (byte === LINE_FEED) return at;
      else if (this.inArray !== InArray.No && (byte === Char.Comma || byte === Char.CloseBracket)) return at;
    }
    return -1;
  }

  private endAt(offset: number): number {
    this.depth = 0;
    this.isInString = false;
    this.isEscaped = false;
    return offset;
  }
}
