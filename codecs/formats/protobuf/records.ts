import { NO_BYTES } from "../../core/payload.ts";
import { WireReader } from "./reader.ts";
import { Wire } from "./wire.ts";

/** Looks at one level of a message. Each function throws if that level is malformed. */

/** The numbers of the fields that occur. */
export function fieldNumbersIn(bytes: Buffer): Set<number> {
  const numbers = new Set<number>();
  const reader = new WireReader(bytes);
  while (reader.position < reader.end) {
    const tag = reader.tag();
    numbers.add(tag >>> 3);
    reader.skip(tag);
  }
  return numbers;
}

/** What each record with this tag holds. It is that of a message, a group, a string or bytes. */
export function valuesOf(bytes: Buffer, wanted: number): Buffer[] {
  const values: Buffer[] = [];
  const reader = new WireReader(bytes);
  while (reader.position < reader.end) {
    const tag = reader.tag();
    if (tag !== wanted) reader.skip(tag);
    else
      values.push((tag & 7) === Wire.Bytes ? reader.slice() : bytes.subarray(reader.position, reader.skipGroup(tag)));
  }
  return values;
}

/** The message in a singular field, whose records merge if there are several. */
export function messageAt(bytes: Buffer, tag: number): Buffer {
  const parts = valuesOf(bytes, tag);
  return parts.length > 1 ? Buffer.concat(parts) : (parts[0] ?? NO_BYTES);
}
