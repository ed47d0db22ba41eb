import type { BinaryWriter } from "@bufbuild/protobuf/wire";
import { type EnumDescriptorProto, FieldDescriptorProto_Type as Type } from "@bufbuild/protobuf/wkt";
import { ProblemFound } from "../../files/problems.ts";
import { didYouMean } from "../../files/suggest.ts";
import type { OptionValue } from "../syntax/options.ts";
import { integerOf, joinedBytesOf } from "../syntax/tokens.ts";

/** Gives the scalar values of options and defaults their types. */

const INTEGER_WRITERS = ["int32", "sint32", "sfixed32", "uint32", "fixed32"] as const;
const LONG_WRITERS = ["int64", "sint64", "sfixed64", "uint64", "fixed64"] as const;
const BOOLEANS: ReadonlyMap<string, boolean> = new Map([
  ...["true", "True", "t", "1"].map((text): [string, boolean] => [text, true]),
  ...["false", "False", "f", "0"].map((text): [string, boolean] => [text, false]),
]);
const BYTE_ESCAPES: Readonly<Record<string, string>> = {
  "\n": "n",
  "\r": "r",
  "\t": "t",
  '"': '"',
  "'": "'",
  "\\": "\\",
};

export function writeConstant(
  writer: BinaryWriter,
  value: OptionValue,
  type: Type,
  enumType?: EnumDescriptorProto,
): void {
  if (type === Type.STRING || type === Type.BYTES) return void writer.bytes(stringOf(value));
  const typeName = Type[type].toLowerCase();
  const integerWriter = INTEGER_WRITERS.find((name) => name === typeName);
  const longWriter = LONG_WRITERS.find((name) => name === typeName);
  if (enumType !== undefined) writer.int32(enumOf(value, enumType));
  else if (integerWriter !== undefined) writer[integerWriter](Number(rangedInteger(value, typeName)));
  else if (longWriter !== undefined) writer[longWriter](rangedInteger(value, typeName));
  else if (type === Type.BOOL) writer.bool(booleanOf(value));
  else if (type === Type.FLOAT) writer.float(Math.fround(floatOf(value)));
  else writer.double(floatOf(value));
}

/** The text that a descriptor holds for `[default = …]`. */
export function formatDefault(value: OptionValue, type: Type, enumType?: EnumDescriptorProto): string {
  if (enumType !== undefined) {
    const number = enumOf(value, enumType);
    const named = enumType.value.find(({ name }) => name === value.at.text);
    return (named ?? enumType.value.find((each) => each.number === number))?.name ?? "";
  }
  switch (type) {
    case Type.STRING:
      return stringOf(value).toString();
    case Type.BYTES:
      return stringOf(value)
        .toString("latin1")
        .replace(
          /[^ -~]|["'\\]/g,
          (char) => `\\${BYTE_ESCAPES[char] ?? char.charCodeAt(0).toString(8).padStart(3, "0")}`,
        );
    case Type.BOOL:
      return String(booleanOf(value));
    case Type.FLOAT:
    case Type.DOUBLE: {
      const number = floatOf(value);
      return Object.is(number, -0) ? "-0" : String(number).replace("Infinity", "inf").replace("NaN", "nan");
    }
    case Type.MESSAGE:
    case Type.GROUP:
      throw new ProblemFound(value.at, "a message field cannot have a default");
    default:
      return String(rangedInteger(value, Type[type].toLowerCase()));
  }
}

export function stringOf(value: OptionValue): Buffer {
  if (value.kind !== "string") throw wrongValue(value, "a string in quotes");
  return joinedBytesOf(value.parts);
}

export function wrongValue(value: OptionValue, expected: string, hint: string = ""): ProblemFound {
  const sign = value.kind === "token" && value.negative ? "-" : "";
  const got = value.kind === "list" || value.kind === "message" ? `a ${value.kind}` : sign + value.at.text;
  return new ProblemFound(value.at, `expected ${expected}, got ${got}${hint}`);
}

function rangedInteger(value: OptionValue, typeName: string): bigint {
  if (value.kind === "token" && value.at.kind === "integer") {
    const integer = value.negative ? -integerOf(value.at) : integerOf(value.at);
    const bits = typeName.endsWith("64") ? 64 : 32;
    if (integer === (/^[uf]/.test(typeName) ? BigInt.asUintN(bits, integer) : BigInt.asIntN(bits, integer)))
      return integer;
  }
  throw wrongValue(value, `an integer that fits ${typeName}`);
}

function floatOf(value: OptionValue): number {
  if (value.kind === "token") {
    const { kind, text } = value.at;
    const sign = value.negative ? -1 : 1;
    if (kind === "integer") return sign * Number(integerOf(value.at));
    if (kind === "float") return sign * Number.parseFloat(text);
    if (/^inf(inity)?$/i.test(text)) return sign * Number.POSITIVE_INFINITY;
    if (/^nan$/i.test(text)) return Number.NaN;
  }
  throw wrongValue(value, "a number");
}

function booleanOf(value: OptionValue): boolean {
  const boolean = value.kind === "token" && !value.negative ? BOOLEANS.get(value.at.text) : undefined;
  if (boolean === undefined) throw wrongValue(value, "true or false");
  return boolean;
}

function enumOf(value: OptionValue, { name, value: members }: EnumDescriptorProto): number {
  if (value.at.kind === "integer") return Number(rangedInteger(value, "int32"));
  const member = members.find((each) => each.name === value.at.text);
  if (member !== undefined) return member.number;
  const names = members.map((each) => each.name);
  throw wrongValue(value, `a value of ${name}`, didYouMean(value.at.text, names));
}
