import type { MessageType } from "../../core/format.ts";
import type { Eventually } from "../../util/eventually.ts";
import type { OffloadJob } from "../../util/offload/job.ts";
import { offload } from "../../util/offload/offload.ts";
import { checkMaskLength } from "../json/field-mask.ts";
import { deeper } from "../json/scanner.ts";
import { Form, type MessageTable, Shape, type ValueTable } from "../json/tables.ts";
import { WireReader } from "../protobuf/reader.ts";
import { tagOf, Wire } from "../protobuf/wire.ts";
import { ByteWriter } from "../protobuf/writer.ts";
import { type HiddenSet, HidingRules, type WatchedField } from "./rules.ts";

export interface FilterOptions {
  readonly hidden: HiddenSet;
  /** Set for a request: the full name of its reply's type, whose fields the request's masks may name. */
  readonly replyType?: string;
}

const TYPE_URL_TAG: number = tagOf(1, Wire.Bytes);
const ANY_VALUE_TAG: number = tagOf(2, Wire.Bytes);
const MASK_PATH_TAG: number = tagOf(1, Wire.Bytes);
const MAP_VALUE_NUMBER = 2;
/** Up to this length, a loop copies faster than a view of the bytes can be made. */
const SHORT_RUN_BYTES = 64;

// Filtering runs to its end without yielding, so all filters can share this.
const out: ByteWriter = new ByteWriter();

/** Copies a message without what is hidden. Throws if a part that may hold some of that cannot be read. */
export function withoutHidden(bytes: Buffer, { descriptor, registry }: MessageType, options: FilterOptions): Buffer {
  const rules = HidingRules.of(registry, options.hidden);
  const reply = options.replyType === undefined ? undefined : registry.getMessage(options.replyType);
  const filter = new ProtobufFilter(new WireReader(bytes), rules, reply && rules.tables.message(reply));
  out.reset();
  filter.message(rules.tables.message(descriptor), bytes.length, 0);
  return out.finish();
}

/** As `withoutHidden`, on the second thread if the message is large. */
export const filterProtobuf: OffloadJob<FilterOptions, Eventually<Buffer>> = offload(import.meta.url, withoutHidden);

class ProtobufFilter {
  private readonly reader: WireReader;
  private readonly rules: HidingRules;
  /** Set while a request is filtered. */
  private readonly replyTable: MessageTable | undefined;

  constructor(reader: WireReader, rules: HidingRules, replyTable: MessageTable | undefined) {
    this.reader = reader;
    this.rules = rules;
    this.replyTable = replyTable;
  }

  /** Filters the message that runs from the reader to `end`. */
  message(table: MessageTable, end: number, depth: number): void {
    const { reader } = this;
    const outerEnd = reader.end;
    reader.end = end;
    if (table.form === Form.Any) this.any(deeper(depth));
    else this.records(table, deeper(depth));
    reader.position = end;
    reader.end = outerEnd;
  }

  private records(table: MessageTable, depth: number): void {
    const { reader } = this;
    const watchedFields = this.rules.watchedIn(table);
    let copied = reader.position;
    while (reader.position < reader.end) {
      const start = reader.position;
      const tag = reader.tag();
      const watched = watchedFields.get(tag >>> 3);
      if (watched === undefined) {
        reader.skip(tag);
        continue;
      }
      this.copy(copied, start);
      // A record of another wire type is dropped too, since a lenient decoder might still read it as the field.
      if (watched.isHidden || !watched.field.accepts(tag)) reader.skip(tag);
      else if (watched.field.shape === Shape.Map) this.mapEntry(watched, table, depth);
      else if (watched.hiddenValues === undefined) this.nested(watched.field.value, table, depth);
      else this.enumRecord(tag, start, watched.hiddenValues);
      copied = reader.position;
    }
    this.copy(copied, reader.position);
  }

  private nested({ tag, wire, message }: ValueTable, holder: MessageTable, depth: number): void {
    const { reader } = this;
    const contentStart = reader.position;
    const isGroup = wire === Wire.StartGroup;
    const end = isGroup ? reader.skipGroup(tag) : reader.valueEnd();
    const next = isGroup ? reader.position : end;
    if (isGroup) reader.position = contentStart;
    out.varint(tag);
    const start = isGroup ? 0 : out.openValue();
    if (message?.form === Form.FieldMask) this.mask(holder, end);
    else if (message !== undefined) this.message(message, end, depth);
    if (isGroup) out.varint(tag + 1);
    else out.closeValue(start);
    reader.position = next;
  }

  private enumRecord(tag: number, recordStart: number, hiddenValues: ReadonlySet<number>): void {
    const { reader } = this;
    if ((tag & 7) === Wire.Varint) {
      if (!hiddenValues.has(reader.varint())) this.copy(recordStart, reader.position);
      return;
    }
    const outerEnd = reader.end;
    reader.end = reader.valueEnd();
    out.varint(tag);
    const start = out.openValue();
    while (reader.position < reader.end) {
      const number = reader.varint();
      if (!hiddenValues.has(number)) out.int32(number);
    }
    out.closeValue(start);
    reader.end = outerEnd;
  }

  /** An entry whose value is hidden goes whole. */
  private mapEntry({ field, hiddenValues }: WatchedField, holder: MessageTable, depth: number): void {
    const { reader } = this;
    const outerEnd = reader.end;
    const entryStart = out.length;
    let isHidden = false;
    reader.end = reader.valueEnd();
    out.varint(field.bytesTag);
    const start = out.openValue();
    while (reader.position < reader.end) {
      const recordStart = reader.position;
      const tag = reader.tag();
      if (tag === field.value.tag && hiddenValues === undefined) this.nested(field.value, holder, depth);
      else if (tag === field.value.tag) {
        isHidden = hiddenValues?.has(reader.varint()) || isHidden;
        this.copy(recordStart, reader.position);
      } else {
        reader.skip(tag);
        if (tag >>> 3 !== MAP_VALUE_NUMBER) this.copy(recordStart, reader.position);
      }
    }
    if (isHidden) out.length = entryStart;
    else out.closeValue(start);
    reader.end = outerEnd;
  }

  /** Both members are always written. Records of one field merge, and a later type must not claim an earlier value. */
  private any(depth: number): void {
    const { reader } = this;
    let typeUrl = "";
    let [valueStart, valueEnd] = [reader.position, reader.position];
    while (reader.position < reader.end) {
      const tag = reader.tag();
      if (tag === TYPE_URL_TAG) typeUrl = reader.string();
      else if (tag === ANY_VALUE_TAG) {
        valueEnd = reader.valueEnd();
        valueStart = reader.advance(valueEnd - reader.position);
      } else reader.skip(tag);
    }
    if (typeUrl === "" && valueStart === valueEnd) return;
    const table = this.rules.tables.byTypeUrl(typeUrl);
    if (table === undefined) throw unknownAny(typeUrl);
    out.varint(TYPE_URL_TAG);
    out.prefixedText(typeUrl);
    out.varint(ANY_VALUE_TAG);
    const start = out.openValue();
    reader.position = valueStart;
    this.message(table, valueEnd, depth);
    out.closeValue(start);
  }

  private mask(holder: MessageTable, end: number): void {
    const { reader, rules, replyTable } = this;
    const paths = new WireReader(reader.bytes, reader.position, end);
    const start = out.length;
    let hasHidden = false;
    checkMaskLength(end - reader.position);
    while (paths.position < end) {
      const recordStart = paths.position;
      const tag = paths.tag();
      if (tag !== MASK_PATH_TAG) paths.skip(tag);
      else if (rules.hidesPath(paths.string(), holder, replyTable)) hasHidden = true;
      else this.copy(recordStart, paths.position);
    }
    // To a backend an empty mask means every field, so an update of one field would overwrite them all.
    if (hasHidden && out.length === start && replyTable !== undefined)
      throw new Error("a field mask names no field that callers can use");
  }

  private copy(start: number, end: number): void {
    const { bytes, view } = this.reader;
    if (end - start > SHORT_RUN_BYTES) {
      out.append(bytes, start, end);
      return;
    }
    out.reserve(end - start);
    const target = out.view;
    let at = out.length;
    for (let index = start; index < end; index++) target.setUint8(at++, view.getUint8(index));
    out.length = at;
  }
}

export function unknownAny(typeUrl: string): Error {
  return new Error(`an Any holds ${JSON.stringify(typeUrl.slice(0, 200))}, which is not a loaded message type`);
}
