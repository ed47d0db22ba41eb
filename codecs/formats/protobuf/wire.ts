/** The low three bits of a record's tag. */
export const enum Wire {
  Varint = 0,
  Fixed64 = 1,
  Bytes = 2,
  StartGroup = 3,
  EndGroup = 4,
  Fixed32 = 5,
}

/** How deeply messages may nest, as in protobuf's own C++ and Java parsers. */
export const MAX_DEPTH = 100;

export const TWO_TO_32 = 0x1_0000_0000;

/** A record's tag as a 32-bit pattern, so the highest field numbers give negative tags. */
export function tagOf(fieldNumber: number, wire: Wire): number {
  return (fieldNumber << 3) | wire;
}

/** V8 reads a DataView as fast as a Buffer, and it has whole-word access and no `undefined`. */
export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
