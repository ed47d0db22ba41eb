import { isUtf8 } from "node:buffer";
import { mismatch, quote } from "../json/field-error.ts";
import { maskPathsIn, snakeCase } from "../json/field-mask.ts";
import { isJson } from "../json/is-json.ts";
import { Leniency, parseScalar, writeBigInteger } from "../json/parse-scalar.ts";
import { JsonScanner } from "../json/scanner.ts";
import { Form, Kind, type MessageTable, Shape, type ValueTable } from "../json/tables.ts";
import { Wire } from "../protobuf/wire.ts";
import type { ByteWriter } from "../protobuf/writer.ts";

/** Writes a parameter's text as protobuf. The transcoder checks it, so a parameter and a JSON member meet the same rules. */

/** A parameter's text, or the content of an uploaded file. */
export type Given = string | Buffer;

/** Gives the content of a message from its JSON. */
export type MessageParser = (json: Buffer, table: MessageTable) => Buffer;

/** Go's spellings and Envoy's, in lower case. */
const BOOLEANS: ReadonlyMap<string, string> = new Map([
  ...["true", "t", "yes", "y", "1"].map((text): [string, string] => [text, "true"]),
  ...["false", "f", "no", "n", "0"].map((text): [string, string] => [text, "false"]),
]);
const DECIMAL: RegExp = /^(?:\+|(-))?(?=\.?\d)(\d*)(?:\.(\d*))?([eE][+-]?\d+)?$/;
const HEXADECIMAL: RegExp = /^(?:\+|(-))?(0x[\da-f]{1,16})$/i;

const NANOSECONDS: Readonly<Record<string, bigint>> = {
  h: 3_600_000_000_000n,
  m: 60_000_000_000n,
  s: 1_000_000_000n,
  ms: 1_000_000n,
  us: 1000n,
  µs: 1000n,
  μs: 1000n,
  ns: 1n,
};
const LONGEST_DURATION = 100;
const DURATION_PART: RegExp = /(?=\.?\d)(\d{0,20})(?:\.(\d{0,20}))?(h|ms|m|s|us|µs|μs|ns)/gy;
const PLAIN_INTEGER: RegExp = /^(?:0|[1-9]\d{0,19})$/;
/** A number of up to this many digits fits every kind of integer. */
const FEW_DIGITS = 9;

/** Writes a tag and its value, even a zero: it may have to override what a body said. */
export function writeRecord(out: ByteWriter, value: ValueTable, given: Given, parse: MessageParser): void {
  const { kind, message } = value;
  if (message !== undefined) {
    const start = openRecord(out, value);
    writeMessage(out, message, given, parse);
    closeRecord(out, value, start);
  } else if (kind === Kind.Bytes && typeof given !== "string") {
    const start = openRecord(out, value);
    out.append(given);
    closeRecord(out, value, start);
  } else {
    out.varint(value.tag);
    writeScalar(out, value, textOf(given));
  }
}

export function openRecord(out: ByteWriter, { tag, wire }: ValueTable): number {
  out.varint(tag);
  return wire === Wire.Bytes ? out.openValue() : 0;
}

export function closeRecord(out: ByteWriter, { tag, wire }: ValueTable, start: number): void {
  if (wire === Wire.Bytes) out.closeValue(start);
  else out.varint(tag + 1);
}

export function textOf(given: Given): string {
  if (typeof given === "string") return given;
  if (!isUtf8(given)) throw new Error("expected text, got a binary file; only a bytes field takes one");
  return given.toString();
}

function writeScalar(out: ByteWriter, value: ValueTable, text: string): void {
  const { kind } = value;
  // Names and ids are what most paths hold.
  const isId = (kind === Kind.Int32 || kind === Kind.Int64 || kind === Kind.Uint64) && PLAIN_INTEGER.test(text);
  if (kind === Kind.String) out.prefixedText(text);
  else if (isId && text.length <= FEW_DIGITS) out.varint(Number(text));
  else if (!isId || !writeBigInteger(out, value, BigInt(text)))
    parseScalar(new JsonScanner(Buffer.from(scalarJson(value, text))), out, value, Leniency.None);
}

function scalarJson({ kind, enum: table }: ValueTable, text: string): string {
  if (kind === Kind.Bool) return BOOLEANS.get(text.toLowerCase()) ?? JSON.stringify(text);
  if (table !== undefined && /^[+-]?\d+$/.test(text)) return asJsonNumber(text);
  if (table !== undefined) return String(table.numbers.get(text) ?? table.numberMeantBy(text) ?? JSON.stringify(text));
  // An unescaped "+" of base64 arrives as a space.
  return JSON.stringify(kind === Kind.Bytes ? text.replace(/ /g, "+") : asJsonNumber(text));
}

/** Go and C++ also read `+5`, `08`, `.5`, `0x1f` and `inf`. A leading zero is never octal. Other text stays as it is. */
function asJsonNumber(text: string): string {
  const [, minus = "", whole, fraction, exponent = ""] = DECIMAL.exec(text) ?? [];
  if (whole !== undefined)
    return `${minus}${whole.replace(/^0+/, "") || 0}${fraction ? `.${fraction}` : ""}${exponent}`;
  const [, sign = "", hexadecimal] = HEXADECIMAL.exec(text) ?? [];
  if (hexadecimal !== undefined) return sign + BigInt(hexadecimal);
  return text.replace(/^(?:\+|(-))?inf(?:inity)?$/i, "$1Infinity").replace(/^nan$/i, "NaN");
}

function writeMessage(out: ByteWriter, table: MessageTable, given: Given, parse: MessageParser): void {
  if (table.form === Form.OnlyField && table.field(1).shape === Shape.Single)
    writeRecord(out, table.field(1).value, given, parse);
  else if (table.form === Form.FieldMask) {
    for (const path of maskPathsIn(textOf(given))) {
      if (!/^[\w.*]+$/.test(path)) throw mismatch('field paths, such as "user.displayName,photo"', quote(path));
      writeRecord(out, table.field(1).value, snakeCase(path), parse);
    }
  } else out.append(parse(Buffer.from(messageJson(table, textOf(given))), table));
}

function messageJson({ form }: MessageTable, text: string): string {
  // The "+" of a time zone, too, arrives as a space.
  if (form === Form.Timestamp) return JSON.stringify(text.replace(/ (?=\d\d:\d\d$)/, "+"));
  if (form === Form.Duration) return JSON.stringify(inSeconds(text) ?? text);
  return (form === Form.Value ? isJson(text) : /^\s*[{[]/.test(text)) ? text : JSON.stringify(text);
}

/** Turns Go's `1m30s` into JSON's `90s`. Undefined if it is not that, or is finer than a nanosecond. */
function inSeconds(text: string): string | undefined {
  if (text.length > LONGEST_DURATION) return undefined;
  const unsigned = text.replace(/^[-+]/, "");
  let [total, length] = [0n, 0];
  for (const [part, whole, fraction = "", unit = ""] of unsigned.matchAll(DURATION_PART)) {
    const [scaled, scale] = [BigInt(whole + fraction) * (NANOSECONDS[unit] ?? 0n), 10n ** BigInt(fraction.length)];
    if (scaled % scale !== 0n) return undefined;
    total += scaled / scale;
    length += part.length;
  }
  if (unsigned !== "0" && (length === 0 || length < unsigned.length)) return undefined;
  const digits = String(total).padStart(10, "0");
  return `${text.startsWith("-") ? "-" : ""}${digits.slice(0, -9)}.${digits.slice(-9)}s`;
}
