import type { WireReader } from "../protobuf/reader.ts";
import { TWO_TO_32, Wire } from "../protobuf/wire.ts";
import { encodeBase64 } from "./base64.ts";
import { Char } from "./characters.ts";
import type { JsonWriter } from "./output.ts";
import { FALSE, Kind, NULL, TRUE, type ValueTable } from "./tables.ts";

/** An upper half below this, in magnitude, keeps a 64-bit value within a double's exact integers. */
const SAFE_HIGH = 0x20_0000;

/** Prints the scalar or enum at the reader, whose tag has been read. */
export function printScalar(reader: WireReader, out: JsonWriter, value: ValueTable, enumNames: boolean): void {
  switch (value.kind) {
    case Kind.String:
      out.string(reader);
      break;
    case Kind.Bytes: {
      const end = reader.valueEnd();
      out.byte(Char.Quote);
      encodeBase64(reader.bytes, reader.position, end, out);
      out.byte(Char.Quote);
      reader.position = end;
      break;
    }
    case Kind.Bool:
      out.literal((reader.varint64() | reader.high) === 0 ? FALSE : TRUE);
      break;
    case Kind.Double:
      out.number(reader.view.getFloat64(reader.advance(8), true));
      break;
    case Kind.Float:
      out.singlePrecision(reader.view.getFloat32(reader.advance(4), true));
      break;
    case Kind.Enum: {
      const number = reader.varint();
      const name = value.takesNull ? NULL : enumNames ? value.enum?.names.get(number) : undefined;
      if (name === undefined) out.integer(number);
      else out.literal(name);
      break;
    }
    case Kind.Int32:
    case Kind.Uint32:
    case Kind.Sint32:
    case Kind.Fixed32:
    case Kind.Sfixed32:
      out.integer(read32(reader, value));
      break;
    default:
      print64(reader, out, value);
  }
}

function read32(reader: WireReader, { kind, wire }: ValueTable): number {
  const bits = wire === Wire.Varint ? reader.varint() : reader.view.getInt32(reader.advance(4), true);
  if (kind === Kind.Sint32) return (bits >>> 1) ^ -(bits & 1);
  return kind === Kind.Uint32 || kind === Kind.Fixed32 ? bits >>> 0 : bits;
}

function print64(reader: WireReader, out: JsonWriter, { kind, wire }: ValueTable): void {
  let low = wire === Wire.Varint ? reader.varint64() : reader.view.getInt32(reader.advance(4), true);
  let high = wire === Wire.Varint ? reader.high : reader.view.getInt32(reader.advance(4), true);
  if (kind === Kind.Sint64) {
    const sign = -(low & 1);
    low = ((low >>> 1) | (high << 31)) ^ sign;
    high = (high >>> 1) ^ sign;
  } else if (kind === Kind.Uint64 || kind === Kind.Fixed64) high >>>= 0;
  out.byte(Char.Quote);
  if (Math.abs(high) < SAFE_HIGH) out.integer(high * TWO_TO_32 + (low >>> 0));
  else out.ascii(String((BigInt(high) << 32n) + BigInt(low >>> 0)));
  out.byte(Char.Quote);
}
