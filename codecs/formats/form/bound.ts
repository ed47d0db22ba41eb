import { NO_BYTES } from "../../core/payload.ts";
import { shorten, within } from "../json/field-error.ts";
import { missingField, type ReadingOptions, secondMember } from "../json/parse.ts";
import { writeMapKey } from "../json/parse-scalar.ts";
import { type FieldTable, type MessageTable, Shape, type ValueTable } from "../json/tables.ts";
import { WireReader } from "../protobuf/reader.ts";
import { fieldNumbersIn, messageAt } from "../protobuf/records.ts";
import { ByteWriter } from "../protobuf/writer.ts";
import { closeRecord, type Given, type MessageParser, openRecord, writeRecord } from "./values.ts";

/** What parameters have said of a message, and how that is laid over what a body said. */

export interface GivenParameter {
  /** The name as the caller wrote it, which is how an error names the parameter. */
  readonly name: string;
  readonly given: Given;
}

/** A field's values by map key or list index; a single one is under "". */
export type BoundValues = Map<string, GivenParameter | BoundFields>;

/** A message's bound fields in the order of their numbers, which is the one that decoders are fastest at. */
export type BoundFields = BoundField[];

interface BoundField {
  readonly field: FieldTable;
  readonly values: BoundValues;
}

// Writing runs to its end without yielding, so all binders can share this.
const out: ByteWriter = new ByteWriter();

/** Adds the field if it is new. */
export function valuesIn(fields: BoundFields, field: FieldTable): BoundValues {
  let index = 0;
  for (const bound of fields) {
    if (bound.field === field) return bound.values;
    if (bound.field.number < field.number) index++;
  }
  const values: BoundValues = new Map();
  fields.splice(index, 0, { field, values });
  return values;
}

export function overlaid(base: Buffer, fields: BoundFields, parse: MessageParser, maxBytes: number): Buffer {
  out.reset(maxBytes);
  writeOver(base, fields, parse);
  return out.finish();
}

/** The base's own records of a bound field are left out, or for a message are overlaid in their turn. */
function writeOver(base: Buffer, fields: BoundFields, parse: MessageParser): void {
  let next = 0;
  if (base.length > 0) {
    const reader = new WireReader(base);
    let copied = 0;
    while (reader.position < base.length) {
      const start = reader.position;
      const tag = reader.tag();
      reader.skip(tag);
      for (let due = fields[next]; due !== undefined && due.field.number <= tag >>> 3; due = fields[++next]) {
        if (copied < start) out.append(base, copied, start);
        copied = start;
        writeField(due, base, parse);
      }
      if (!isBound(fields, tag >>> 3)) continue;
      if (copied < start) out.append(base, copied, start);
      copied = reader.position;
    }
    if (copied < base.length) out.append(base, copied);
  }
  for (let due = fields[next]; due !== undefined; due = fields[++next]) writeField(due, base, parse);
}

function isBound(fields: BoundFields, number: number): boolean {
  for (const { field } of fields) if (field.number === number) return true;
  return false;
}

function writeField({ field, values }: BoundField, base: Buffer, parse: MessageParser): void {
  for (const [key, value] of values) {
    const entry = field.key === undefined ? -1 : openEntry(field, field.key, key);
    if (Array.isArray(value)) {
      const start = openRecord(out, field.value);
      writeOver(innerBase(field, base), value, parse);
      closeRecord(out, field.value, start);
    } else writeParameter(field.value, value, parse);
    if (entry >= 0) out.closeValue(entry);
  }
}

function openEntry({ bytesTag, name }: FieldTable, type: ValueTable, key: string): number {
  try {
    out.varint(bytesTag);
    const start = out.openValue();
    out.varint(type.tag);
    writeMapKey(key, out, type);
    return start;
  } catch (thrown) {
    throw within(name, thrown);
  }
}

function writeParameter(type: ValueTable, { name, given }: GivenParameter, parse: MessageParser): void {
  try {
    writeRecord(out, type, given, parse);
  } catch (thrown) {
    throw within(shorten(name), thrown);
  }
}

function innerBase({ shape, value }: FieldTable, base: Buffer): Buffer {
  return shape === Shape.Single && base.length > 0 ? messageAt(base, value.tag) : NO_BYTES;
}

/** Oneofs and required fields are judged by the body and the parameters together. */
export function check(
  fields: BoundFields,
  table: MessageTable,
  base: Buffer,
  supplied: ReadingOptions["supplied"],
): void {
  const inBase = fieldNumbersIn(base);
  const isSet = ({ number }: FieldTable): boolean => isBound(fields, number) || inBase.has(number);
  const missing = table.required.find((field) => !isSet(field) && !supplied?.has(field.id));
  if (missing !== undefined) throw missingField(missing);
  for (const { field, values } of fields) {
    try {
      const { oneofSlot, value } = field;
      const isRival = (other: FieldTable): boolean => other !== field && other.oneofSlot === oneofSlot && isSet(other);
      if (oneofSlot >= 0 && table.fields.some(isRival)) throw secondMember(field);
      for (const inner of values.values())
        if (Array.isArray(inner) && value.message) check(inner, value.message, innerBase(field, base), supplied);
    } catch (thrown) {
      throw within(`.${field.name}`, thrown);
    }
  }
}
