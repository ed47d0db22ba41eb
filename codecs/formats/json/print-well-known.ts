import type { WireReader } from "../protobuf/reader.ts";
import { TWO_TO_32 } from "../protobuf/wire.ts";
import { Char, Literal } from "./characters.ts";
import { mismatch, quote } from "./field-error.ts";
import { checkMaskLength, maskPathToJson } from "./field-mask.ts";
import type { JsonWriter } from "./output.ts";
import { deeper } from "./scanner.ts";
import { type FieldTable, Form, Kind, type MessageTable, Shape, type Tables, type ValueTable } from "./tables.ts";
import { formatDuration, formatTimestamp, type Time } from "./time.ts";

/** The well-known types hold ordinary messages and fields, which they hand back to the general printer. */
export interface Printer {
  readonly reader: WireReader;
  readonly out: JsonWriter;
  readonly tables: Tables;
  /** Prints the message that runs from the reader to `end`; `bare` leaves out an object's braces. */
  message(table: MessageTable, end: number, depth: number, bare?: boolean): void;
  /** Prints the field whose first tag has been read. */
  field(field: FieldTable, tag: number, depth: number): void;
  /** Prints the value if its record comes next, and otherwise its zero. */
  valueOrZero(value: ValueTable, depth: number): void;
}

const TYPE_KEY: Literal = new Literal('"@type":');
const VALUE_KEY: Literal = new Literal('"value":');

/** Reads fields in their regular order only. The caller sees by what is left over if there was another. */
export function printWellKnown(printer: Printer, table: MessageTable, depth: number): void {
  switch (table.form) {
    case Form.Any:
      printAny(printer, table, depth);
      break;
    case Form.Timestamp:
      printTime(printer, table, formatTimestamp, "a time in the years 1 to 9999");
      break;
    case Form.Duration:
      printTime(printer, table, formatDuration, "a duration of one sign, within 10,000 years");
      break;
    case Form.FieldMask:
      printFieldMask(printer, table);
      break;
    case Form.Value:
      printValue(printer, table, depth);
      break;
    default:
      printOnlyField(printer, table.field(1), depth);
  }
}

function printOnlyField(printer: Printer, field: FieldTable, depth: number): void {
  if (field.shape === Shape.Single) printer.valueOrZero(field.value, depth);
  else if (printer.reader.takeTag(field.bytesTag)) printer.field(field, field.bytesTag, deeper(depth));
  else printer.out.ascii(field.shape === Shape.List ? "[]" : "{}");
}

function printTime(
  { reader, out }: Printer,
  table: MessageTable,
  format: (time: Time) => string | undefined,
  expected: string,
): void {
  const seconds = reader.takeTag(table.field(1).value.tag) ? (reader.varint64() >>> 0) + reader.high * TWO_TO_32 : 0;
  const nanos = reader.takeTag(table.field(2).value.tag) ? reader.varint() : 0;
  const text = format({ seconds, nanos });
  if (text === undefined) throw mismatch(expected, `${seconds} seconds and ${nanos} nanoseconds`);
  out.ascii(`"${text}"`);
}

function printFieldMask({ reader, out }: Printer, table: MessageTable): void {
  const paths: string[] = [];
  let length = -1;
  while (reader.takeTag(table.field(1).value.tag)) {
    const path = reader.string();
    length += 1 + path.length;
    checkMaskLength(length);
    const jsonPath = maskPathToJson(path);
    if (jsonPath === undefined) throw mismatch("a snake_case path", quote(path));
    paths.push(jsonPath);
  }
  out.text(paths.join(","));
}

function printValue(printer: Printer, table: MessageTable, depth: number): void {
  const { reader, out } = printer;
  // Go refuses a Value that holds nothing; null spares the rest of the reply, and is what C++ prints.
  if (reader.position === reader.end) {
    out.ascii("null");
    return;
  }
  const tag = reader.tag();
  const field = table.byNumber(tag >>> 3);
  if (field?.value.tag !== tag) throw mismatch("a member of google.protobuf.Value", `field ${tag >>> 3}`);
  const start = out.length;
  printer.field(field, tag, depth);
  // NaN and the infinities print as strings, and would read back as strings.
  if (field.value.kind === Kind.Double && out.view.getUint8(start) === Char.Quote) {
    throw mismatch("a finite number", out.bytes.toString("latin1", start + 1, out.length - 1));
  }
}

function printAny(printer: Printer, any: MessageTable, depth: number): void {
  const { reader, out } = printer;
  const typeUrl = reader.takeTag(any.field(1).value.tag) ? reader.string() : "";
  const end = reader.takeTag(any.field(2).value.tag) ? reader.valueEnd() : reader.position;
  out.byte(Char.OpenBrace);
  if (typeUrl !== "" || end > reader.position) {
    const table = printer.tables.byTypeUrl(typeUrl);
    if (table === undefined) throw mismatch("the URL of a loaded message type", JSON.stringify(typeUrl.slice(0, 200)));
    out.literal(TYPE_KEY);
    out.text(typeUrl);
    out.byte(Char.Comma);
    if (table.form === Form.Object) printer.message(table, end, depth, true);
    else {
      out.literal(VALUE_KEY);
      printer.message(table, end, deeper(depth));
    }
  }
  out.close(Char.CloseBrace);
}
