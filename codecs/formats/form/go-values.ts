import { ScalarType } from "@bufbuild/protobuf";
import type { ScalarValue } from "@bufbuild/protobuf/reflect";

/** Scalars as the text of tRPC-Go's forms. */

/** A `form` has decimal numbers and more words for booleans. A `literal` is as in Go's source, and may be empty for zero. */
type Syntax = "form" | "literal";

const TRUE: Readonly<Record<Syntax, RegExp>> = {
  form: /^(?:1|t|T|true|TRUE|True|on|yes|ok)$/,
  literal: /^(?:1|t|T|true|TRUE|True)$/,
};
const FALSE: Readonly<Record<Syntax, RegExp>> = {
  form: /^(?:|0|f|F|false|FALSE|False|off|no)$/,
  literal: /^(?:|0|f|F|false|FALSE|False)$/,
};
const INTEGER: Readonly<Record<Syntax, RegExp>> = {
  form: /^([-+]?)0*(\d{1,20})$/,
  literal: /^([-+]?)(0x[\da-f]{1,32}|0b[01]{1,64}|0o?[0-7]{1,32}|[1-9]\d{0,19}|0|)$/i,
};
const FLOAT: RegExp = /^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i;

/** The bits of each kind of integer, which are negative if it has a sign. `BYTES` stands for one byte. */
const BITS: ReadonlyMap<ScalarType, number> = new Map([
  [ScalarType.BYTES, 8],
  [ScalarType.UINT32, 32],
  [ScalarType.FIXED32, 32],
  [ScalarType.UINT64, 64],
  [ScalarType.FIXED64, 64],
  [ScalarType.INT32, -32],
  [ScalarType.SINT32, -32],
  [ScalarType.SFIXED32, -32],
  [ScalarType.INT64, -64],
  [ScalarType.SINT64, -64],
  [ScalarType.SFIXED64, -64],
]);

/** Undefined if the text does not fit the type. */
export function scalarOf(type: ScalarType, text: string, syntax: Syntax): ScalarValue | undefined {
  if (type === ScalarType.STRING) return text;
  if (type === ScalarType.BOOL) return TRUE[syntax].test(text) ? true : FALSE[syntax].test(text) ? false : undefined;
  const bits = BITS.get(type);
  return bits === undefined ? floatOf(text || "0", type === ScalarType.FLOAT) : integerOf(text, bits, syntax);
}

function integerOf(text: string, bits: number, syntax: Syntax): number | bigint | undefined {
  const [, sign, digits] = INTEGER[syntax].exec(text) ?? [];
  if (digits === undefined || (sign !== "" && (bits > 0 || digits === ""))) return undefined;
  const value = BigInt(digits.replace(/^0(?=\d)/, "0o")) * (sign === "-" ? -1n : 1n);
  if (value !== (bits > 0 ? BigInt.asUintN(bits, value) : BigInt.asIntN(-bits, value))) return undefined;
  return Math.abs(bits) === 64 ? value : Number(value);
}

function floatOf(text: string, isSingle: boolean): number | undefined {
  if (/^nan$/i.test(text)) return Number.NaN;
  if (/^[-+]?inf(?:inity)?$/i.test(text)) return (text.startsWith("-") ? -1 : 1) * Number.POSITIVE_INFINITY;
  const value = isSingle ? Math.fround(Number(text)) : Number(text);
  return FLOAT.test(text) && Number.isFinite(value) ? value : undefined;
}

/** The fewest digits that read back as the same value, with no exponent. */
export function floatText(value: number, isSingle: boolean): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "NaN" : value > 0 ? "+Inf" : "-Inf";
  const size = Math.abs(value);
  let text = size.toExponential(isSingle ? 0 : undefined);
  for (let places = 1; isSingle && Math.fround(Number(text)) !== size; places++) text = size.toExponential(places);
  const [mantissa = "", exponent] = text.split("e");
  const digits = mantissa.replace(".", "");
  const point = Number(exponent) + 1;
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, "0") : "0";
  const fraction = point > 0 ? digits.slice(point) : "0".repeat(-point) + digits;
  return `${value < 0 || Object.is(value, -0) ? "-" : ""}${whole}${fraction && `.${fraction}`}`;
}
