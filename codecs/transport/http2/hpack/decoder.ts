import { timingSafeEqual } from "node:crypto";
import { NO_BYTES } from "../../../core/payload.ts";
import { interned } from "../../../util/memo.ts";
import { ErrorCode, Violation } from "../violation.ts";
import { fieldOf, type HeaderField } from "./field.ts";
import { decodeHuffman } from "./huffman.ts";
import { HeaderTable } from "./table.ts";

/** A block may grow to this size, and by this factor. More takes the same long field over and over. */
const EXPANSION = { bytes: 32 * 1024, factor: 64 } as const;

const LONG_FIELD_BYTES = { least: 100, most: 4096 } as const;

const MOST_EXPECTED_LINES = 128;

/** A decoded header block. */
export interface HeaderList {
  /** Names and values in turn. Those past the limit are left out. */
  readonly lines: string[];
  /** The size of `lines`, as the protocol counts it. */
  readonly size: number;
  readonly isTooLarge: boolean;
  /** False if a name or a value has a character that it may not have. */
  readonly isWellFormed: boolean;
}

/** Reads the header blocks of one connection. It must get every block, in order, as each may change the table. */
export class HeaderDecoder {
  private readonly table: HeaderTable = new HeaderTable();
  private readonly maxBytes: number;
  private block: Buffer = NO_BYTES;
  private at: number = 0;
  private lastCount: number = 0;
  /** The last long field that stayed out of the table, and its value's bytes. Many clients send their token so. */
  private lastLong: { readonly field: HeaderField; readonly bytes: Buffer } | undefined = undefined;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** Throws if the block cannot be read. */
  decode(block: Buffer): HeaderList {
    const limit = Math.min(this.maxBytes, EXPANSION.bytes + EXPANSION.factor * block.length);
    // Most blocks have as many fields as the last, and growing a list copies it.
    const lines = new Array<string>(this.lastCount);
    let count = 0;
    let size = 0;
    let isWellFormed = true;
    this.block = block;
    for (this.at = 0; this.at < block.length; ) {
      const field = this.readField();
      // The table's size may change only ahead of a block's fields.
      if (field === undefined && size > 0) throw malformed();
      if (field === undefined) continue;
      size += field.size;
      isWellFormed &&= field.isWellFormed;
      if (size > limit) continue;
      lines[count++] = field.name;
      lines[count++] = field.value;
    }
    this.block = NO_BYTES;
    if (count < lines.length) lines.length = count;
    this.lastCount = Math.min(count, MOST_EXPECTED_LINES);
    return { lines, size: Math.min(size, limit), isTooLarge: size > limit, isWellFormed };
  }

  /** The leading bits tell the kind: 1 by number, 01 written out and added, 001 a new table size, 000 written out. */
  private readField(): HeaderField | undefined {
    const first = this.block[this.at] ?? 0;
    if (first >= 0x80) return this.table.at(this.readInteger(0x7f));
    if (first >> 5 === 1) {
      this.table.resize(this.readInteger(0x1f));
      return undefined;
    }
    const isAdded = first >= 0x40;
    const index = this.readInteger(isAdded ? 0x3f : 0x0f);
    const name = index === 0 ? this.readString() : this.table.at(index).name;
    if (!isAdded) return this.readUnlisted(name);
    const field = fieldOf(index === 0 ? interned(name) : name, this.readString());
    this.table.add(field);
    return field;
  }

  private readUnlisted(name: string): HeaderField {
    const { block, at: start, lastLong } = this;
    const end = start + (lastLong?.bytes.length ?? 0);
    // In constant time, as on a proxy's connection the last token may be another user's.
    if (
      lastLong?.field.name === name &&
      end <= block.length &&
      timingSafeEqual(block.subarray(start, end), lastLong.bytes)
    ) {
      this.at = end;
      return lastLong.field;
    }
    const field = fieldOf(name, this.readString());
    const size = this.at - start;
    if (size >= LONG_FIELD_BYTES.least && size <= LONG_FIELD_BYTES.most) {
      const bytes = lastLong?.bytes.length === size ? lastLong.bytes : Buffer.allocUnsafeSlow(size);
      block.copy(bytes, 0, start, this.at);
      this.lastLong = { field, bytes };
    }
    return field;
  }

  private readString(): string {
    const isHuffman = (this.block[this.at] ?? 0) >= 0x80;
    const length = this.readInteger(0x7f);
    const start = this.at;
    this.at += length;
    if (this.at > this.block.length) throw malformed();
    return isHuffman ? decodeHuffman(this.block, start, this.at) : this.block.toString("latin1", start, this.at);
  }

  private readInteger(mask: number): number {
    let value = this.readByte() & mask;
    if (value < mask) return value;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.readByte();
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw malformed();
  }

  private readByte(): number {
    const byte = this.block[this.at++];
    if (byte === undefined) throw malformed();
    return byte;
  }
}

function malformed(): Violation {
  return new Violation("sent a malformed header block", ErrorCode.CompressionError);
}
