import { TWO_TO_32 } from "../protobuf/wire.ts";
import type { ByteWriter } from "../protobuf/writer.ts";
import { Char } from "./characters.ts";
import { mismatch, quote, within } from "./field-error.ts";
import { maskPathFromJson, maskPathsIn } from "./field-mask.ts";
import { deeper, type JsonScanner } from "./scanner.ts";
import { type FieldTable, Form, type MessageTable, Shape, type Tables } from "./tables.ts";
import { parseDuration, parseTimestamp, type Time } from "./time.ts";

/** The well-known types hold ordinary messages and fields, which they hand back to the general parser. */
export interface Parser {
  readonly json: JsonScanner;
  readonly out: ByteWriter;
  readonly tables: Tables;
  readonly ignoreUnknown: boolean;
  message(table: MessageTable, depth: number): void;
  object(table: MessageTable, depth: number, inAny: boolean): void;
  field(field: FieldTable, depth: number): void;
}

/** The member of google.protobuf.Value by the first character of a JSON value; the rest are numbers. */
const VALUE_FIELDS: ReadonlyMap<number, number> = new Map([
  [Char.N, 1],
  [Char.Quote, 3],
  [Char.T, 4],
  [Char.F, 4],
  [Char.OpenBrace, 5],
  [Char.OpenBracket, 6],
]);
const NUMBER_VALUE_FIELD = 2;

export function parseWellKnown(parser: Parser, table: MessageTable, depth: number): void {
  switch (table.form) {
    case Form.Any:
      parseAny(parser, table, depth);
      break;
    case Form.Timestamp:
      parseTime(
        parser,
        table,
        parseTimestamp,
        'an RFC 3339 time in the years 1 to 9999, such as "2024-03-01T12:00:00Z"',
      );
      break;
    case Form.Duration:
      parseTime(parser, table, parseDuration, 'a duration in seconds, such as "1.5s"');
      break;
    case Form.FieldMask:
      parseFieldMask(parser, table);
      break;
    case Form.Value:
      parser.field(table.field(VALUE_FIELDS.get(parser.json.peek()) ?? NUMBER_VALUE_FIELD), depth);
      break;
    default: {
      const field = table.field(1);
      parser.field(field, field.shape === Shape.Single ? depth : deeper(depth));
    }
  }
}

function parseTime(
  { json, out }: Parser,
  table: MessageTable,
  parse: (text: string) => Time | undefined,
  expected: string,
): void {
  const text = json.string(expected);
  const time = parse(text);
  if (time === undefined) throw mismatch(expected, quote(text));
  if (time.seconds !== 0) {
    out.varint(table.field(1).value.tag);
    out.varint64(time.seconds | 0, Math.floor(time.seconds / TWO_TO_32));
  }
  if (time.nanos !== 0) {
    out.varint(table.field(2).value.tag);
    out.int32(time.nanos);
  }
}

function parseFieldMask({ json, out }: Parser, table: MessageTable): void {
  const expected = 'lowerCamelCase paths, such as "user.displayName,photo"';
  for (const jsonPath of maskPathsIn(json.string(expected))) {
    const path = maskPathFromJson(jsonPath);
    if (path === undefined) throw mismatch(expected, quote(jsonPath));
    writeString(out, table.field(1), path);
  }
}

function parseAny(parser: Parser, any: MessageTable, depth: number): void {
  const { json, out } = parser;
  const objectStart = json.position;
  const typeUrl = findTypeUrl(json, depth);
  if (typeUrl === undefined) return;
  const table = parser.tables.byTypeUrl(typeUrl);
  if (table === undefined)
    throw mismatch('the URL of a loaded message type in "@type"', JSON.stringify(typeUrl.slice(0, 200)));
  json.position = objectStart;
  writeString(out, any.field(1), typeUrl);
  const recordStart = out.length;
  out.varint(any.field(2).value.tag);
  const start = out.openValue();
  if (table.form === Form.Object) parser.object(table, depth, true);
  else parseValueMember(parser, table, deeper(depth));
  if (out.length === start) out.length = recordStart;
  else out.closeValue(start);
}

/** "@type" may be the last member, so the object is looked through first. Undefined for `{}`. */
export function findTypeUrl(json: JsonScanner, depth: number): string | undefined {
  if (!json.openObject()) return undefined;
  do {
    if (json.key() === "@type") return json.string('a type URL in "@type"');
    json.skipValue(depth);
  } while (json.more(Char.CloseBrace));
  throw mismatch('an object with "@type"', "one without");
}

/** In an Any, a type with a JSON form of its own stands under "value". */
function parseValueMember(parser: Parser, table: MessageTable, depth: number): void {
  const { json } = parser;
  const seen = new Set<string>();
  json.openObject();
  do {
    const key = json.key();
    if (key === "@type" || key === "value") {
      if (seen.has(key)) throw new Error(`${quote(key)} is given twice`);
      seen.add(key);
    } else if (!parser.ignoreUnknown) throw mismatch('only "@type" and "value"', quote(key));
    try {
      if (key === "value") parser.message(table, depth);
      else json.skipValue(depth);
    } catch (thrown) {
      throw within(".value", thrown);
    }
  } while (json.more(Char.CloseBrace));
  if (!seen.has("value")) throw mismatch(`"value" beside the "@type" of a ${table.name}`, "none");
}

function writeString(out: ByteWriter, field: FieldTable, text: string): void {
  out.varint(field.value.tag);
  out.prefixedText(text);
}
