import { TWO_TO_32, Wire } from "../protobuf/wire.ts";
import type { ByteWriter } from "../protobuf/writer.ts";
import { decodeBase64InPlace } from "./base64.ts";
import { Char, isDigit } from "./characters.ts";
import { mismatch, quote } from "./field-error.ts";
import type { JsonScanner } from "./scanner.ts";
import { type EnumTable, is64Bit, Kind, type ValueTable } from "./tables.ts";

const JSON_NUMBER: RegExp = /^(-?)(0|[1-9]\d*)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;
const NOT_FINITE: ReadonlySet<string> = new Set(["NaN", "Infinity", "-Infinity"]);
const LONGEST_INTEGER_DIGITS = 20;
const ENUM_NAMES_SHOWN = 8;

/** What became of a scalar, for the caller to decide whether its record stays. */
export const enum Parsed {
  Value,
  Zero,
  /** An enum name that the schema lacks; nothing was written. */
  UnknownName,
}

/** How far a value may stray from the JSON mapping. */
export const enum Leniency {
  None,
  /** What can mean only one thing is taken: an enum's name in another case or its number in quotes, and `"true"`. */
  Spellings,
  /** Also, an enum name that the schema lacks is skipped. */
  UnknownNames,
}

/** Writes the next JSON value as a scalar or enum, without its tag. */
export function parseScalar(json: JsonScanner, out: ByteWriter, value: ValueTable, leniency: Leniency): Parsed {
  switch (value.kind) {
    case Kind.String:
    case Kind.Bytes:
      return parseText(json, out, value.kind);
    case Kind.Bool:
      return parseBool(json, out, leniency);
    case Kind.Double:
    case Kind.Float:
      return parseFloating(json, out, value.kind);
    default:
      return value.enum ? parseEnum(json, out, value, value.enum, leniency) : parseInteger(json, out, value);
  }
}

/** Writes a map's key without its tag. */
export function writeMapKey(text: string, out: ByteWriter, key: ValueTable): void {
  if (key.kind === Kind.String) {
    out.prefixedText(text);
  } else if (key.kind === Kind.Bool) {
    if (text !== "true" && text !== "false") throw mismatch('the key "true" or "false"', quote(text));
    out.byte(text === "true" ? 1 : 0);
  } else {
    const integer = exactInteger(text);
    if (integer === undefined || !writeBigInteger(out, key, integer))
      throw mismatch(`${integerName(key.kind)} as a key`, quote(text));
  }
}

/** "1" and "1e0" are one key of an integer map. */
export function canonicalKey(text: string, key: ValueTable): string {
  return key.kind === Kind.String ? text : String(exactInteger(text) ?? text);
}

function parseText(json: JsonScanner, out: ByteWriter, kind: Kind): Parsed {
  if (json.peek() !== Char.Quote) throw json.unexpected(kind === Kind.Bytes ? "a base64 string" : "a string");
  const textStart = json.position;
  const start = out.openValue();
  json.copyString(out);
  if (kind === Kind.Bytes && !decodeBase64InPlace(out, start)) throw json.unexpected("a base64 string", textStart);
  const isEmpty = out.length === start;
  out.closeValue(start);
  return isEmpty ? Parsed.Zero : Parsed.Value;
}

function parseBool(json: JsonScanner, out: ByteWriter, leniency: Leniency): Parsed {
  const char = json.peek();
  if (char === Char.Quote && leniency !== Leniency.None) {
    const start = json.position;
    const text = json.string();
    if (text !== "true" && text !== "false") throw json.unexpected("true or false", start);
    out.byte(text === "true" ? 1 : 0);
    return text === "true" ? Parsed.Value : Parsed.Zero;
  }
  if (char !== Char.T && char !== Char.F) throw json.unexpected("true or false");
  json.word(char === Char.T ? "true" : "false");
  out.byte(char === Char.T ? 1 : 0);
  return char === Char.T ? Parsed.Value : Parsed.Zero;
}

function parseFloating(json: JsonScanner, out: ByteWriter, kind: Kind): Parsed {
  const char = json.peek();
  const start = json.position;
  let number: number;
  let mayBeInfinite = false;
  if (char === Char.Minus || isDigit(char)) number = json.number();
  else {
    const text = json.string("a number");
    mayBeInfinite = NOT_FINITE.has(text);
    if (!mayBeInfinite && !JSON_NUMBER.test(text)) throw json.unexpected("a number", start);
    number = Number(text);
  }
  if (kind === Kind.Float) number = Math.fround(number);
  if (!mayBeInfinite && !Number.isFinite(number)) {
    throw json.unexpected(`a number in the range of a ${kind === Kind.Float ? "float" : "double"}`, start);
  }
  if (kind === Kind.Float) out.float(number);
  else out.double(number);
  return Object.is(number, 0) ? Parsed.Zero : Parsed.Value;
}

function parseEnum(
  json: JsonScanner,
  out: ByteWriter,
  value: ValueTable,
  table: EnumTable,
  leniency: Leniency,
): Parsed {
  const char = json.peek();
  if (char === Char.Minus || isDigit(char)) return parseInteger(json, out, value);
  const start = json.position;
  let number: number | undefined;
  if (char === Char.Quote) {
    const name = json.string();
    number = table.numbers.get(name);
    if (number === undefined && leniency !== Leniency.None) {
      const integer = exactInteger(name);
      const meant = table.numberMeantBy(name);
      if (integer === undefined) {
        if (meant === undefined && leniency === Leniency.UnknownNames) return Parsed.UnknownName;
        number = meant ?? undefined;
      } else if (meant === undefined && integer === BigInt.asIntN(32, integer)) number = Number(integer);
    }
  } else if (char === Char.N && table.isNull) {
    json.word("null");
    number = 0;
  }
  if (number === undefined) {
    const names = [...table.numbers.keys()];
    const shown = names.slice(0, ENUM_NAMES_SHOWN).join(", ") + (names.length > ENUM_NAMES_SHOWN ? ", …" : "");
    throw json.unexpected(`a value of ${table.name} (${shown})`, start);
  }
  out.int32(number);
  return number === 0 ? Parsed.Zero : Parsed.Value;
}

function parseInteger(json: JsonScanner, out: ByteWriter, value: ValueTable): Parsed {
  const char = json.peek();
  const start = json.position;
  let text = "";
  if (char === Char.Minus || isDigit(char)) {
    const number = json.number();
    if (json.wasSmallInteger && writeSmallInteger(out, value, number)) return number === 0 ? Parsed.Zero : Parsed.Value;
    text = json.textFrom(start);
  } else if (char === Char.Quote) text = json.string();
  const integer = exactInteger(text);
  if (integer === undefined || !writeBigInteger(out, value, integer))
    throw json.unexpected(integerName(value.kind), start);
  return integer === 0n ? Parsed.Zero : Parsed.Value;
}

/** The integer that a JSON number spells in any notation, such as `1.50e2`, with no rounding on the way. */
function exactInteger(text: string): bigint | undefined {
  const match = JSON_NUMBER.exec(text);
  if (match === null) return undefined;
  const [, sign, whole = "", fraction = "", exponent = ""] = match;
  if (fraction === "" && exponent === "" && whole.length <= LONGEST_INTEGER_DIGITS) return BigInt(text);
  const digits = (whole + fraction).replace(/^0+/, "");
  if (digits === "") return 0n;
  const wholeLength = digits.length + Number(exponent) - fraction.length;
  if (wholeLength <= 0 || wholeLength > LONGEST_INTEGER_DIGITS || /[^0]/.test(digits.slice(wholeLength)))
    return undefined;
  return BigInt(sign + digits.slice(0, wholeLength).padEnd(wholeLength, "0"));
}

function writeSmallInteger(out: ByteWriter, value: ValueTable, number: number): boolean {
  if (isUnsigned(value.kind) && number < 0) return false;
  const low = number | 0;
  if (low === number) writeInteger(out, value, low, low >> 31);
  else if (is64Bit(value.kind)) writeInteger(out, value, low, Math.floor(number / TWO_TO_32));
  else return false;
  return true;
}

/** False, with nothing written, if it is out of the range. */
export function writeBigInteger(out: ByteWriter, value: ValueTable, integer: bigint): boolean {
  const bits = is64Bit(value.kind) ? 64 : 32;
  if (integer !== (isUnsigned(value.kind) ? BigInt.asUintN(bits, integer) : BigInt.asIntN(bits, integer))) return false;
  writeInteger(out, value, Number(BigInt.asIntN(32, integer)), Number(BigInt.asIntN(32, integer >> 32n)));
  return true;
}

function writeInteger(out: ByteWriter, { kind, wire }: ValueTable, low: number, high: number): void {
  if (wire !== Wire.Varint) {
    out.fixed32(low);
    if (wire === Wire.Fixed64) out.fixed32(high);
  } else if (kind === Kind.Sint32 || kind === Kind.Sint64) {
    const sign = high >> 31;
    out.varint64((low << 1) ^ sign, ((high << 1) | (low >>> 31)) ^ sign);
  } else out.varint64(low, high);
}

function isUnsigned(kind: Kind): boolean {
  return kind === Kind.Uint32 || kind === Kind.Uint64 || kind === Kind.Fixed32 || kind === Kind.Fixed64;
}

function integerName(kind: Kind): string {
  return `${isUnsigned(kind) ? "an unsigned" : "a"} ${is64Bit(kind) ? 64 : 32}-bit integer`;
}
