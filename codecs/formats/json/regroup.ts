import type { WireReader } from "../protobuf/reader.ts";
import { Wire } from "../protobuf/wire.ts";
import { ByteWriter } from "../protobuf/writer.ts";
import { type FieldTable, type MessageTable, Shape, type ValueTable } from "./tables.ts";

/**
 * Protobuf lets records come in any order and any number of times. These functions rewrite one level
 * of a message, in place, to the regular form: each field once, in the order of the numbers, and no
 * unknown ones. The result is never longer than the original.
 */

/** Pairs of start and end offsets: of whole records, or for a message that must be merged, of contents. */
type Spans = number[];

const scratch: ByteWriter = new ByteWriter();

export function regroupMessage(reader: WireReader, table: MessageTable): void {
  const start = reader.position;
  const found = new Map<FieldTable, Spans>();
  const oneofMembers = new Map<number, FieldTable>();
  while (reader.position < reader.end) {
    const recordStart = reader.position;
    const tag = reader.tag();
    const field = table.byNumber(tag >>> 3);
    if (field === undefined || !field.accepts(tag)) {
      reader.skip(tag);
      continue;
    }
    if (field.oneofSlot >= 0) {
      const rival = oneofMembers.get(field.oneofSlot);
      if (rival !== undefined && rival !== field) found.delete(rival);
      oneofMembers.set(field.oneofSlot, field);
    }
    const spans = found.get(field) ?? [];
    found.set(field, spans);
    if (field.shape === Shape.Single) collectSingle(reader, field.value, recordStart, spans);
    else {
      reader.skip(tag);
      if (spans.at(-1) === recordStart) spans[spans.length - 1] = reader.position;
      else spans.push(recordStart, reader.position);
    }
  }
  scratch.reset();
  for (const [field, spans] of [...found].sort(([left], [right]) => left.index - right.index)) {
    emit(reader, spans, field.shape === Shape.Single ? field.value : undefined);
  }
  replace(reader, start);
}

export function regroupMapEntry(reader: WireReader, key: ValueTable, value: ValueTable): void {
  const start = reader.position;
  const keySpans: Spans = [];
  const valueSpans: Spans = [];
  while (reader.position < reader.end) {
    const recordStart = reader.position;
    const tag = reader.tag();
    if (tag === key.tag) collectSingle(reader, key, recordStart, keySpans);
    else if (tag === value.tag) collectSingle(reader, value, recordStart, valueSpans);
    else reader.skip(tag);
  }
  scratch.reset();
  emit(reader, keySpans, key);
  emit(reader, valueSpans, value);
  replace(reader, start);
}

/** The last scalar wins; messages merge, which is to join their contents. */
function collectSingle(reader: WireReader, value: ValueTable, recordStart: number, spans: Spans): void {
  if (value.message === undefined) {
    reader.skip(value.tag);
    spans.splice(0, 2, recordStart, reader.position);
  } else if (value.wire === Wire.StartGroup) spans.push(reader.position, reader.skipGroup(value.tag));
  else {
    const end = reader.valueEnd();
    spans.push(reader.position, end);
    reader.position = end;
  }
}

function emit(reader: WireReader, spans: Spans, single: ValueTable | undefined): void {
  const merged = single?.message !== undefined && spans.length > 0 ? single : undefined;
  if (merged) scratch.varint(merged.tag);
  const start = merged?.wire === Wire.Bytes ? scratch.openValue() : 0;
  for (let index = 0; index < spans.length; index += 2) scratch.append(reader.bytes, spans[index], spans[index + 1]);
  if (merged?.wire === Wire.Bytes) scratch.closeValue(start);
  else if (merged) scratch.varint(merged.tag + 1);
}

function replace(reader: WireReader, start: number): void {
  reader.position = start;
  reader.end = start + scratch.bytes.copy(reader.bytes, start, 0, scratch.length);
  scratch.reset();
}
