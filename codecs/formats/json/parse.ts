import type { ConversionOptions, JsonOptions, MessageType } from "../../core/format.ts";
import { Wire } from "../protobuf/wire.ts";
import { ByteWriter } from "../protobuf/writer.ts";
import { Char } from "./characters.ts";
import { type DroppedByType, droppedIn, passesOver } from "./dropped-members.ts";
import { quote, shorten, within } from "./field-error.ts";
import { Marks } from "./marks.ts";
import { canonicalKey, Leniency, Parsed, parseScalar, writeMapKey } from "./parse-scalar.ts";
import { type Parser, parseWellKnown } from "./parse-well-known.ts";
import { hashOfKey, suspectsAmong } from "./repeated-keys.ts";
import { deeper, JsonScanner } from "./scanner.ts";
import { type FieldTable, Form, Kind, type MessageTable, Shape, Tables, type ValueTable } from "./tables.ts";

const FIELD_NAMES_SHOWN = 12;
/** How many fields past the last one are tried by their bytes before a name is decoded and looked up. */
const GUESSES = 3;

// A conversion runs to its end without yielding, so all of them can share these.
const out: ByteWriter = new ByteWriter();
const marks: Marks = new Marks();

export interface ReadingOptions extends ConversionOptions {
  /** The ids of required fields that may be missing here, since they come from elsewhere. */
  readonly supplied?: ReadonlySet<string>;
  /** The JSON is the value of the field with this number, and the result is that field's records. */
  readonly only?: number;
}

export function jsonToProtobuf(bytes: Buffer, type: MessageType, options: ReadingOptions): Buffer {
  const tables = Tables.of(type.registry);
  const table = tables.message(type.descriptor);
  if (options.only === undefined) return jsonToMessage(bytes, tables, table, options);
  return jsonToField(bytes, tables, table.field(options.only), options);
}

export function jsonToMessage(bytes: Buffer, tables: Tables, table: MessageTable, options: ReadingOptions): Buffer {
  const parser = new JsonParser(bytes, tables, options);
  parser.message(table, 0);
  return parser.finish();
}

function jsonToField(bytes: Buffer, tables: Tables, field: FieldTable, options: ReadingOptions): Buffer {
  const parser = new JsonParser(bytes, tables, options);
  parser.member(field, marks.open(Math.max(field.index, field.oneofSlot) + 1), 0);
  return parser.finish();
}

/** Writes protobuf records as it reads JSON, with no tree between. */
class JsonParser implements Parser {
  readonly json: JsonScanner;
  readonly out: ByteWriter = out;
  readonly tables: Tables;
  readonly ignoreUnknown: boolean;
  private readonly leniency: Leniency;
  private readonly dialect: JsonOptions;
  private readonly dropped: DroppedByType | undefined;
  private readonly supplied: ReadingOptions["supplied"];

  constructor(bytes: Buffer, tables: Tables, options: ReadingOptions) {
    this.json = new JsonScanner(bytes);
    this.tables = tables;
    this.ignoreUnknown = options.json.unknownFields === "ignore";
    const lenient = options.json.refusesUnknownEnums ? Leniency.Spellings : Leniency.UnknownNames;
    this.leniency = this.ignoreUnknown ? lenient : Leniency.None;
    this.dialect = options.json;
    this.dropped = droppedIn(options.json);
    this.supplied = options.supplied;
    out.reset(options.maxBytes);
    marks.close(0);
  }

  finish(): Buffer {
    this.json.finish();
    return out.finish();
  }

  message(table: MessageTable, depth: number): void {
    if (table.form === Form.Object) this.object(table, depth, false);
    else parseWellKnown(this, table, depth);
  }

  object(table: MessageTable, outerDepth: number, inAny: boolean): void {
    const { json } = this;
    const depth = deeper(outerDepth);
    const seen = marks.open(table.slots);
    let typeUrlAhead = inAny;
    let nextIndex = 0;
    let requiredCount = 0;
    for (let more = json.openObject(); more; more = json.more(Char.CloseBrace)) {
      let field = this.guessField(table, nextIndex);
      if (field === undefined) {
        if (this.dropped !== undefined && this.skipDropped(this.dropped, table, depth)) continue;
        const name = json.key();
        field = table.byName.get(name);
        if (field === undefined) {
          if (typeUrlAhead && name === "@type") typeUrlAhead = false;
          else if (inAny && name === "@type") throw new Error('"@type" is given twice');
          else if (!passesOver(name, table, this.dialect)) throw within(`.${shorten(name)}`, unknownField(table));
          json.skipValue(depth);
          continue;
        }
      }
      nextIndex = field.index + 1;
      if (this.member(field, seen, depth) && field.required) requiredCount++;
    }
    if (requiredCount < table.required.length) this.checkRequired(table, seen);
    marks.close(seen);
  }

  field(field: FieldTable, depth: number): void {
    if (field.key !== undefined) this.map(field, field.key, depth);
    else if (field.shape === Shape.List) this.list(field, depth);
    else {
      const start = out.length;
      const parsed = this.record(field.value, depth);
      if (parsed === Parsed.Zero && !field.hasPresence) out.length = start;
    }
  }

  private checkRequired({ required }: MessageTable, seen: number): void {
    const missing = required.find((field) => !marks.repeats(seen, field.index) && !this.supplied?.has(field.id));
    if (missing !== undefined) throw missingField(missing);
  }

  /** Passes over the next member if it is one of those that are dropped, and says whether it was. */
  private skipDropped(dropped: DroppedByType, table: MessageTable, depth: number): boolean {
    const keys = dropped.get(table.name)?.keys;
    if (keys === undefined) return false;
    for (const key of keys) {
      if (!this.json.takeLiteral(key)) continue;
      this.json.skipValue(depth);
      return true;
    }
    return false;
  }

  /** Members mostly come in the schema's order, so the next few names are compared in place. */
  private guessField({ fields, byName }: MessageTable, from: number): FieldTable | undefined {
    const { json } = this;
    json.peek();
    const end = Math.min(from + GUESSES, fields.length);
    for (let index = from; index < end; index++) {
      const field = fields[index];
      if (field === undefined) break;
      if (json.takeLiteral(field.camelKey)) return field;
      if (field.protoKey !== field.camelKey && json.takeLiteral(field.protoKey)) {
        return field.nameIsShadowed ? byName.get(field.name) : field;
      }
    }
    return undefined;
  }

  /** Reads one member's value, and says whether that set its field, which null does not. */
  member(field: FieldTable, seen: number, depth: number): boolean {
    const { json } = this;
    try {
      if (json.peek() === Char.N && !(field.value.takesNull && field.shape === Shape.Single)) {
        json.word("null");
        if (field.required) throw new Error("expected a value for this required field, got null");
        if (marks.repeats(seen, field.index)) throw givenTwice();
        return false;
      }
      if (marks.repeats(seen, field.index)) throw givenTwice();
      const start = out.length;
      this.field(field, depth);
      if (field.oneofSlot >= 0 && out.length > start && marks.repeats(seen, field.oneofSlot)) throw secondMember(field);
      return true;
    } catch (thrown) {
      throw within(`.${field.name}`, thrown);
    }
  }

  /** Writes a tag and its value. */
  private record(value: ValueTable, depth: number): Parsed {
    const recordStart = out.length;
    out.varint(value.tag);
    if (value.kind === Kind.String) {
      const length = this.json.copyShortString(out);
      if (length >= 0) return length === 0 ? Parsed.Zero : Parsed.Value;
    }
    if (value.message === undefined) {
      const parsed = parseScalar(this.json, out, value, this.leniency);
      if (parsed === Parsed.UnknownName) out.length = recordStart;
      return parsed;
    }
    if (value.wire === Wire.StartGroup) {
      this.message(value.message, depth);
      out.varint(value.tag + 1);
    } else {
      const start = out.openValue();
      this.message(value.message, depth);
      out.closeValue(start);
    }
    return Parsed.Value;
  }

  private list(field: FieldTable, depth: number): void {
    const { json } = this;
    if (!json.openArray()) return;
    const recordStart = out.length;
    if (field.packed) out.varint(field.bytesTag);
    const start = field.packed ? out.openValue() : recordStart;
    let index = 0;
    do {
      try {
        if (field.packed) parseScalar(json, out, field.value, this.leniency);
        else this.record(field.value, depth);
      } catch (thrown) {
        throw within(`[${index}]`, thrown);
      }
      index++;
    } while (json.more(Char.CloseBracket));
    if (out.length === start) out.length = recordStart;
    else if (field.packed) out.closeValue(start);
  }

  private map(field: FieldTable, key: ValueTable, depth: number): void {
    const { json } = this;
    if (!json.openObject()) return;
    const keyStarts: number[] = [];
    const hashes: number[] = [];
    do {
      const keyStart = json.position;
      keyStarts.push(keyStart);
      const recordStart = out.length;
      out.varint(field.bytesTag);
      const start = out.openValue();
      out.varint(key.tag);
      if (key.kind === Kind.String && json.copyShortString(out) >= 0) json.colon();
      else writeMapKey(json.key(), out, key);
      hashes.push(hashOfKey(out.view, start, out.length));
      try {
        if (this.record(field.value, depth) === Parsed.UnknownName) out.length = recordStart;
        else out.closeValue(start);
      } catch (thrown) {
        throw within(`[${quote(json.keyAt(keyStart))}]`, thrown);
      }
    } while (json.more(Char.CloseBrace));
    const suspects = suspectsAmong(hashes);
    if (suspects.length > 0) this.refuseRepeatedKeys(suspects, keyStarts, key);
  }

  private refuseRepeatedKeys(suspects: readonly number[], keyStarts: readonly number[], key: ValueTable): void {
    const keys = new Set<string>();
    for (const index of suspects) {
      const name = this.json.keyAt(keyStarts[index] ?? 0);
      if (keys.size === keys.add(canonicalKey(name, key)).size) throw within(`[${quote(name)}]`, givenTwice());
    }
  }
}

export function givenTwice(): Error {
  return new Error("expected it once, got it twice");
}

export function unknownField(table: MessageTable): Error {
  const names = table.fields.slice(0, FIELD_NAMES_SHOWN).map((field) => field.name);
  if (table.fields.length > FIELD_NAMES_SHOWN) names.push("…");
  const known = names.length === 0 ? "has no fields" : `has ${names.join(", ")}`;
  return new Error(`unknown field; ${table.name} ${known}`);
}

export function missingField({ name }: FieldTable): Error {
  return within(`.${name}`, "expected a value for this required field, got none");
}

export function secondMember({ oneofName }: FieldTable): Error {
  return new Error(`expected one member of the oneof ${oneofName}, got a second`);
}
