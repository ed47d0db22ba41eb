import { isUtf8 } from "node:buffer";
import { SizeLimitExceeded } from "../../core/error.ts";
import type { ConversionOptions, JsonOptions, MessageType } from "../../core/format.ts";
import { WireReader } from "../protobuf/reader.ts";
import { Wire } from "../protobuf/wire.ts";
import { Char, type Literal } from "./characters.ts";
import { mismatch, shorten, within } from "./field-error.ts";
import { FieldStarts } from "./field-starts.ts";
import { Marks } from "./marks.ts";
import { JsonWriter } from "./output.ts";
import { printScalar } from "./print-scalar.ts";
import { type Printer, printWellKnown } from "./print-well-known.ts";
import { regroupMapEntry, regroupMessage } from "./regroup.ts";
import { hashOfKey, suspectsAmong } from "./repeated-keys.ts";
import { deeper } from "./scanner.ts";
import { type FieldTable, Form, is64Bit, Kind, type MessageTable, Shape, Tables, type ValueTable } from "./tables.ts";

// A conversion runs to its end without yielding, so all of them can share these.
const out: JsonWriter = new JsonWriter();
const marks: Marks = new Marks();
const starts: FieldStarts = new FieldStarts();
/** Reads as the zero of every scalar type. */
const zeros: WireReader = new WireReader(Buffer.alloc(8));

const IRREGULAR: Error = new Error("the records are not in their regular order");
const SHUFFLED: Error = new Error("the fields are not in the order of their numbers");

export interface WritingOptions extends ConversionOptions {
  /** The JSON is the value of the field with this number. */
  readonly only?: number;
}

/** How much a pass counts on. Each costs more than the one before it. */
const enum Pass {
  /** Encoders write each field once and text as UTF-8, and most write fields in the order of their numbers. */
  InOrder,
  /** Some write them in any order, as Go does for dynamic messages. So each message's fields are found first. */
  AnyOrder,
  /** Regroups each message and checks each string, and has the last word. */
  Careful,
}

export function protobufToJson(bytes: Buffer, type: MessageType, options: WritingOptions): Buffer {
  return attempt(bytes, type, options, Pass.InOrder) ?? print(bytes, type, options, Pass.Careful);
}

/** Undefined if it takes the careful pass to give the JSON, or to name the fault. */
function attempt(bytes: Buffer, type: MessageType, options: WritingOptions, pass: Pass): Buffer | undefined {
  try {
    const json = print(bytes, type, options, pass);
    return isUtf8(json) ? json : undefined;
  } catch (thrown) {
    if (thrown instanceof SizeLimitExceeded) throw thrown;
    return thrown === SHUFFLED ? attempt(bytes, type, options, Pass.AnyOrder) : undefined;
  }
}

function print(bytes: Buffer, type: MessageType, options: WritingOptions, pass: Pass): Buffer {
  const { only } = options;
  const tables = Tables.of(type.registry);
  const table = tables.message(type.descriptor);
  out.reset(options.maxBytes);
  marks.close(0);
  starts.close(0);
  // Regrouping works in place.
  const reader = new WireReader(pass === Pass.Careful || only !== undefined ? Buffer.from(bytes) : bytes);
  const printer = new JsonPrinter(reader, tables, options.json, pass);
  if (only === undefined) printer.message(table, bytes.length, 0);
  else printer.onlyField(table, table.field(only));
  return out.finish();
}

/** Writes JSON as it reads protobuf records, with no tree between. */
class JsonPrinter implements Printer {
  readonly reader: WireReader;
  readonly out: JsonWriter = out;
  readonly tables: Tables;
  private readonly protoNames: boolean;
  private readonly enumNames: boolean;
  private readonly printDefaults: boolean;
  private readonly anyOrder: boolean;
  private readonly careful: boolean;

  constructor(reader: WireReader, tables: Tables, options: JsonOptions, pass: Pass) {
    this.reader = reader;
    this.tables = tables;
    this.protoNames = options.names === "proto";
    this.enumNames = options.enums === "names";
    this.printDefaults = options.defaults === "print";
    this.anyOrder = pass === Pass.AnyOrder;
    this.careful = pass === Pass.Careful;
  }

  message(table: MessageTable, end: number, depth: number, bare: boolean = false): void {
    const { reader } = this;
    const outerEnd = reader.end;
    reader.end = end;
    if (this.careful) regroupMessage(reader, table);
    if (table.form !== Form.Object) printWellKnown(this, table, depth);
    else {
      if (!bare) out.byte(Char.OpenBrace);
      if (this.anyOrder) this.sortedMembers(table, deeper(depth));
      else this.members(table, deeper(depth));
      if (!bare) out.close(Char.CloseBrace);
    }
    this.leave(end, outerEnd);
  }

  onlyField(table: MessageTable, field: FieldTable): void {
    const { reader } = this;
    regroupMessage(reader, table);
    while (reader.position < reader.end) {
      const tag = reader.tag();
      if (field.accepts(tag)) {
        this.field(field, tag, 0);
        return;
      }
      reader.skip(tag);
    }
    if (field.shape === Shape.Single) this.valueOrZero(field.value, 0);
    else out.ascii(field.shape === Shape.List ? "[]" : "{}");
  }

  field(field: FieldTable, tag: number, depth: number): void {
    if (field.key !== undefined) this.map(field, field.key, depth);
    else if (field.shape === Shape.List) this.list(field, tag, depth);
    else this.value(field.value, depth);
  }

  valueOrZero(value: ValueTable, depth: number): void {
    if (this.reader.takeTag(value.tag)) this.value(value, depth);
    else if (value.message !== undefined) this.message(value.message, this.reader.position, depth);
    else {
      zeros.position = 0;
      printScalar(zeros, out, value, this.enumNames);
    }
  }

  private leave(end: number, outerEnd: number): void {
    const { reader } = this;
    if (reader.position !== reader.end) throw IRREGULAR;
    reader.position = end;
    reader.end = outerEnd;
  }

  private members(table: MessageTable, depth: number): void {
    const { reader } = this;
    const seen = marks.open(table.slots);
    // With defaults printed, the fields before this index have all been dealt with.
    let passed = 0;
    while (reader.position < reader.end) {
      const tag = reader.tag();
      const field = table.byNumber(tag >>> 3);
      if (field === undefined || !field.accepts(tag)) {
        reader.skip(tag);
        continue;
      }
      if (marks.repeats(seen, field.oneofSlot < 0 ? field.index : field.oneofSlot)) throw IRREGULAR;
      if (this.printDefaults) {
        if (field.index < passed && field.unsetAsNumber !== undefined) throw SHUFFLED;
        if (field.index > passed) this.unsetMembers(table, passed, field.index);
        passed = Math.max(passed, field.index + 1);
      }
      this.member(field, tag, depth);
    }
    if (this.printDefaults && passed < table.fields.length) this.unsetMembers(table, passed, table.fields.length);
    marks.close(seen);
  }

  /** Only a printer of defaults comes here, since no other minds the order. */
  private sortedMembers(table: MessageTable, depth: number): void {
    const { reader } = this;
    const found = findFields(reader, table);
    for (const field of table.fields) {
      const start = starts.get(found, field.index);
      if (start < 0) this.unsetMembers(table, field.index, field.index + 1);
      else {
        reader.position = start;
        this.member(field, reader.tag(), depth);
      }
    }
    reader.position = reader.end;
    starts.close(found);
  }

  private member(field: FieldTable, tag: number, depth: number): void {
    const memberStart = out.length;
    out.literal(this.protoNames ? field.protoKey : field.camelKey);
    const valueStart = out.length;
    try {
      this.field(field, tag, depth);
    } catch (thrown) {
      throw this.careful ? within(`.${field.name}`, thrown) : thrown;
    }
    // An encoder may write a zero that it could have left out.
    if (!this.printDefaults && !field.hasPresence && this.unsetLiteral(field)?.fills(out.view, valueStart, out.length))
      out.length = memberStart;
    else out.byte(Char.Comma);
  }

  private unsetMembers({ fields }: MessageTable, from: number, to: number): void {
    for (let index = from; index < to; index++) {
      const field = fields[index];
      const unset = field && this.unsetLiteral(field);
      if (field === undefined || unset === undefined) continue;
      out.literal(this.protoNames ? field.protoKey : field.camelKey);
      out.literal(unset);
      out.byte(Char.Comma);
    }
  }

  private unsetLiteral(field: FieldTable): Literal | undefined {
    return this.enumNames ? field.unsetAsName : field.unsetAsNumber;
  }

  private value(value: ValueTable, depth: number): void {
    if (value.kind === Kind.String && !this.careful) out.string(this.reader);
    else this.otherValue(value, depth);
  }

  private otherValue(value: ValueTable, depth: number): void {
    const { reader } = this;
    if (value.message === undefined) {
      const start = out.length;
      printScalar(reader, out, value, this.enumNames);
      if (this.careful && value.kind === Kind.String && !isUtf8(out.bytes.subarray(start, out.length))) {
        throw mismatch("UTF-8 text", "invalid UTF-8");
      }
    } else if (value.wire === Wire.Bytes) this.message(value.message, reader.valueEnd(), depth);
    else {
      const start = reader.position;
      const contentEnd = reader.skipGroup(value.tag);
      const groupEnd = reader.position;
      reader.position = start;
      this.message(value.message, contentEnd, depth);
      reader.position = groupEnd;
    }
  }

  private list(field: FieldTable, firstTag: number, depth: number): void {
    const { reader } = this;
    const { value } = field;
    let index = 0;
    let packed = firstTag !== value.tag;
    out.byte(Char.OpenBracket);
    try {
      do {
        if (packed) this.packedElements(value);
        else {
          this.value(value, depth);
          out.byte(Char.Comma);
          index++;
        }
        packed = field.packable && reader.takeTag(field.bytesTag);
      } while (packed || reader.takeTag(value.tag));
    } catch (thrown) {
      throw this.careful && !field.packable ? within(`[${index}]`, thrown) : thrown;
    }
    out.close(Char.CloseBracket);
  }

  private packedElements(value: ValueTable): void {
    const { reader } = this;
    const outerEnd = reader.end;
    reader.end = reader.valueEnd();
    while (reader.position < reader.end) {
      printScalar(reader, out, value, this.enumNames);
      out.byte(Char.Comma);
    }
    reader.end = outerEnd;
  }

  private map(field: FieldTable, key: ValueTable, depth: number): void {
    const { reader } = this;
    out.byte(Char.OpenBrace);
    // Where each entry starts and where its key ends, in turn.
    const bounds: number[] = [];
    const hashes: number[] = [];
    do {
      const outerEnd = reader.end;
      const end = reader.valueEnd();
      reader.end = end;
      if (this.careful) regroupMapEntry(reader, key, field.value);
      const start = out.length;
      this.mapKey(key);
      const keyEnd = out.length;
      bounds.push(start, keyEnd);
      hashes.push(hashOfKey(out.view, start, keyEnd));
      out.byte(Char.Colon);
      try {
        this.valueOrZero(field.value, depth);
      } catch (thrown) {
        throw this.careful ? within(`[${shorten(out.bytes.toString("utf8", start, keyEnd))}]`, thrown) : thrown;
      }
      out.byte(Char.Comma);
      this.leave(end, outerEnd);
    } while (reader.takeTag(field.bytesTag));
    const suspects = suspectsAmong(hashes);
    if (suspects.length > 0) keepLastEntries(suspects, bounds);
    out.close(Char.CloseBrace);
  }

  private mapKey(key: ValueTable): void {
    const needsQuotes = key.kind !== Kind.String && !is64Bit(key.kind);
    if (needsQuotes) out.byte(Char.Quote);
    this.valueOrZero(key, 0);
    if (needsQuotes) out.byte(Char.Quote);
  }
}

/** Notes where each field starts, and returns the handle. A field's records must stand together. */
function findFields(reader: WireReader, table: MessageTable): number {
  const found = starts.open(table.slots);
  let previous: FieldTable | undefined;
  while (reader.position < reader.end) {
    const start = reader.position;
    const tag = reader.tag();
    const named = table.byNumber(tag >>> 3);
    const field = named?.accepts(tag) ? named : undefined;
    reader.skip(tag);
    if (field !== undefined && (field !== previous || field.shape === Shape.Single)) {
      const slot = field.oneofSlot < 0 ? field.index : field.oneofSlot;
      if (starts.get(found, slot) >= 0) throw IRREGULAR;
      starts.set(found, slot, start);
      starts.set(found, field.index, start);
    }
    previous = field;
  }
  return found;
}

/** Of the entries just printed for one key, the last wins. */
function keepLastEntries(suspects: readonly number[], bounds: readonly number[]): void {
  const keyOf = (entry: number): string => out.bytes.toString("latin1", bounds[2 * entry], bounds[2 * entry + 1]);
  if (new Set(suspects.map(keyOf)).size === suspects.length) return;
  const latest = new Map<string, number>();
  for (let entry = 0; 2 * entry < bounds.length; entry++) latest.set(keyOf(entry), 2 * entry);
  const entries = Buffer.concat(
    [...latest.values()].map((index) => out.bytes.subarray(bounds[index], bounds[index + 2] ?? out.length)),
  );
  out.length = bounds[0] ?? 0;
  out.append(entries);
}
