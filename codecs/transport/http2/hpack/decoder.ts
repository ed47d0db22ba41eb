import { NO_BYTES } from "../../../core/payload.ts";
import { decodeHuffman } from "./huffman.ts";
import { type HeaderField, HeaderTable, sizeOfField } from "./table.ts";

/** Reads the header blocks of one connection. It must get every block, in order, as each may change the table. */
export class HeaderDecoder {
  private readonly table: HeaderTable = new HeaderTable();
  private readonly maxBytes: number;
  private block: Buffer = NO_BYTES;
  private at: number = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  /** Names and values in turn, or undefined if they are over the limit. Throws if the block is malformed. */
  decode(block: Buffer): string[] | undefined {
    const lines: string[] = [];
    let size = 0;
    this.block = block;
    for (this.at = 0; this.at < block.length; ) {
      const field = this.readField();
      // The table's size may change only ahead of a block's fields.
      if (field === undefined && size > 0) throw malformed();
      if (field === undefined) continue;
      size += sizeOfField(field[0], field[1]);
      if (size <= this.maxBytes) lines.push(field[0], field[1]);
    }
    this.block = NO_BYTES;
    return size <= this.maxBytes ? lines : undefined;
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
    const field: HeaderField = [index === 0 ? this.readString() : this.table.at(index)[0], this.readString()];
    if (isAdded) this.table.add(field);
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

function malformed(): Error {
  return new Error("the backend sent a malformed header block");
}
