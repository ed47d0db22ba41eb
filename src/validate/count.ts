import {
  deeper,
  type FieldTable,
  type MessageTable,
  type ValueTable,
  Wire,
  WireReader,
} from "../../codecs/formats/index.ts";

/** How many fields, elements and entries a message holds at any depth, without building any of them. */
export function countValues(bytes: Buffer, table: MessageTable): number {
  const reader = new WireReader(bytes);

  function inRecords(end: number, depth: number, count: (tag: number, depth: number) => number): number {
    let total = 0;
    while (reader.position < end) total += count(reader.tag(), depth);
    return total;
  }

  function inMessage(message: MessageTable, end: number, depth: number): number {
    return inRecords(end, deeper(depth), (tag, inner) => inField(message.byNumber(tag >>> 3), tag, inner));
  }

  function inField(field: FieldTable | undefined, tag: number, depth: number): number {
    if (field === undefined || tag !== field.bytesTag || (field.key === undefined && !field.packable))
      return inValue(field?.value, tag, depth);
    const end = reader.valueEnd();
    if (field.key !== undefined) return 1 + inRecords(end, depth, (inner) => inValue(field.value, inner, depth));
    let elements = 0;
    for (; reader.position < end; elements++) reader.skip(field.value.tag);
    return elements;
  }

  function inValue(value: ValueTable | undefined, tag: number, depth: number): number {
    if (value?.message === undefined || tag !== value.tag) {
      reader.skip(tag);
      return 1;
    }
    if (value.wire === Wire.Bytes) return 1 + inMessage(value.message, reader.valueEnd(), depth);
    let total = 1;
    for (let inner = reader.tag(); inner !== tag + 1; inner = reader.tag())
      total += inField(value.message.byNumber(inner >>> 3), inner, deeper(depth));
    return total;
  }

  return inMessage(table, bytes.length, 0);
}
