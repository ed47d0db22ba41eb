import { mayHoldSecret } from "../../../core/header-lines.ts";
import { fieldOf, sizeOfField } from "./field.ts";
import { HeaderTable, MAX_TABLE_BYTES, STATIC_FIELDS } from "./table.ts";

/** The names that one connection remembers. */
const MAX_NAMES = 64;
/** A larger field would push many others out of the table. */
const MAX_ADDED_BYTES: number = MAX_TABLE_BYTES / 8;

/** What was last sent under a name. */
interface LastField {
  /** The name as it is written out: by its number in the fixed table, or else 0. */
  readonly nameIndex: number;
  /** On a connection that callers share, a table would let one guess another's secret from the size of a block. */
  readonly isSecret: boolean;
  value: string | undefined;
  /** The serial number of the name's last entry in the table, and that entry's value. */
  serial: number;
  addedValue: string | undefined;
}

/**
 * Writes the header blocks of one connection, which must all be sent, in order. A field enters the table when it comes
 * twice running, so that lengths and ids never do. Huffman's code is not used, as it costs more than it saves here.
 */
export class HeaderEncoder {
  private readonly table: HeaderTable = new HeaderTable();
  private readonly lastFields: Map<string, LastField> = new Map();
  private prefix: string = "";

  /** Follows the peer's limit on the table. The table never grows again, so one notice to the peer is enough. */
  limitTable(bytes: number): void {
    if (bytes >= this.table.capacity) return;
    this.table.resize(bytes);
    this.prefix = integer(0x20, 0x1f, bytes);
  }

  /** Whether this very field has been sent before, and so needs no check. */
  knows(name: string, value: string): boolean {
    return this.lastFields.get(name)?.value === value;
  }

  /** Takes lower-case names and values in turn, which must be fit for headers. Gives one byte to a character. */
  encode(lines: readonly string[]): string {
    let block = this.prefix;
    this.prefix = "";
    for (let index = 0; index < lines.length; index += 2)
      block += this.field(lines[index] ?? "", lines[index + 1] ?? "");
    return block;
  }

  private field(name: string, value: string): string {
    const { table } = this;
    const last = this.lastFields.get(name) ?? this.remember(name);
    const index = last.addedValue === value ? table.indexOf(last.serial) : 0;
    if (index > 0) return integer(0x80, 0x7f, index);
    const text = last.nameIndex === 0 ? literal(name) + literal(value) : literal(value);
    if (last.isSecret) return integer(0x10, 0x0f, last.nameIndex) + text;
    if (last.value !== value) {
      last.value = sizeOfField(name, value) <= MAX_ADDED_BYTES ? value : undefined;
      return integer(0, 0x0f, last.nameIndex) + text;
    }
    table.add(fieldOf(name, value));
    last.serial = table.additions;
    last.addedValue = value;
    return integer(0x40, 0x3f, last.nameIndex) + text;
  }

  private remember(name: string): LastField {
    const last: LastField = {
      nameIndex: STATIC_FIELDS.findIndex((field) => field.name === name) + 1,
      isSecret: mayHoldSecret(name),
      value: undefined,
      serial: 0,
      addedValue: undefined,
    };
    if (this.lastFields.size === MAX_NAMES) this.lastFields.clear();
    if (name.length <= MAX_ADDED_BYTES) this.lastFields.set(name, last);
    return last;
  }
}

function literal(text: string): string {
  return integer(0, 0x7f, text.length) + text;
}

/** `kind` has the leading bits of the first byte, and `mask` the rest. */
function integer(kind: number, mask: number, value: number): string {
  if (value < mask) return String.fromCharCode(kind | value);
  let text = String.fromCharCode(kind | mask);
  let rest = value - mask;
  for (; rest >= 0x80; rest >>= 7) text += String.fromCharCode(0x80 | (rest & 0x7f));
  return text + String.fromCharCode(rest);
}
