import { type Metadata, SharedMetadata } from "../../core/metadata.ts";
import { NO_BYTES } from "../../core/payload.ts";
import { WireReader } from "../../formats/protobuf/reader.ts";
import { tagOf, Wire } from "../../formats/protobuf/wire.ts";
import { ByteWriter } from "../../formats/protobuf/writer.ts";
import { FORWARDED_FOR } from "../http/proxy-headers.ts";
import { PREFIX_BYTES } from "./frame.ts";

/** The kinds of field that tRPC's heads are made of. Zeros and empty values are left out, as in proto3. */

const ENTRY_KEY: number = tagOf(1, Wire.Bytes);
const ENTRY_VALUE: number = tagOf(2, Wire.Bytes);

const MOST_ENCODED_KEYS = 512;
/** A key whose length takes one byte, and is the same in characters and in bytes. */
const SHORT_KEY: RegExp = /^[\x20-\x7e]{1,127}$/;
const encodedKeys: Map<string, Buffer> = new Map();
const encodedShared: WeakMap<SharedMetadata, { readonly tag: number; readonly bytes: Buffer }> = new WeakMap();

/** Every head and meta is written here, from start to finish without yielding. */
export const out: ByteWriter = new ByteWriter();

/** Leaves room for the prefix. */
export function startFrame(): void {
  out.reset();
  out.length = PREFIX_BYTES;
}

export function writeNumber(tag: number, value: number): void {
  if (value === 0) return;
  out.varint(tag);
  out.int32(value);
}

export function writeText(tag: number, text: string): void {
  if (text === "") return;
  out.varint(tag);
  out.prefixedText(text);
}

/** The same few keys are in every call, the caller's address among them, so each is encoded once. */
function writeKey(key: string): void {
  const known = encodedKeys.get(key);
  if (known !== undefined) out.append(known);
  else {
    writeText(ENTRY_KEY, key);
    if (encodedKeys.size < MOST_ENCODED_KEYS && SHORT_KEY.test(key))
      encodedKeys.set(key, Buffer.alloc(key.length + 2, Buffer.from([ENTRY_KEY, key.length, ...Buffer.from(key)])));
  }
}

export function writeMetadata(tag: number, metadata: Metadata): void {
  if (metadata.size === 0) return;
  if (!(metadata instanceof SharedMetadata)) writeEntries(tag, metadata);
  else {
    const known = encodedShared.get(metadata);
    if (known?.tag === tag) out.append(known.bytes);
    else {
      const start = out.length;
      writeEntries(tag, metadata);
      const bytes = Buffer.alloc(out.length - start, out.bytes.subarray(start, out.length));
      encodedShared.set(metadata, { tag, bytes });
    }
  }
}

function writeEntries(tag: number, metadata: Metadata): void {
  for (const [key, value] of metadata) {
    out.varint(tag);
    const start = out.openValue();
    writeKey(key);
    out.varint(ENTRY_VALUE);
    out.varint(value.length);
    out.append(value);
    out.closeValue(start);
  }
}

const ADDRESS_KEY: Buffer = Buffer.from([ENTRY_KEY, FORWARDED_FOR.length, ...Buffer.from(FORWARDED_FOR)]);

/**
 * Whether the reader is at a short entry for the caller's address. tRPC-Go echoes that entry in every reply, and
 * reading it only to drop it would cost a small call more than sending it does.
 */
export function isAtAddressEntry({ bytes, position, end }: WireReader): boolean {
  const length = bytes[position] ?? 0;
  if (length < ADDRESS_KEY.length || length >= 0x80 || position + length >= end) return false;
  for (let index = 0; index < ADDRESS_KEY.length; index++)
    if (bytes[position + 1 + index] !== ADDRESS_KEY[index]) return false;
  return true;
}

/** Adds one map entry to `metadata`, which is made on the first. */
export function readMetadataEntry(reader: WireReader, metadata: Map<string, Buffer> | undefined): Map<string, Buffer> {
  const entry = new WireReader(reader.slice());
  let key = "";
  let value = NO_BYTES;
  while (entry.position < entry.end) {
    const tag = entry.tag();
    if (tag === ENTRY_KEY) key = entry.string();
    else if (tag === ENTRY_VALUE) value = entry.slice();
    else entry.skip(tag);
  }
  return (metadata ?? new Map<string, Buffer>()).set(key, value);
}

/** Reads a name that is mostly the same as in the last call. Comparing its bytes costs less than making a string. */
export class RepeatedName {
  private last: string = "";

  read(reader: WireReader): string {
    const { bytes, position, end } = reader;
    const { last } = this;
    let isSame = bytes[position] === last.length && position + last.length < end;
    for (let index = 0; isSame && index < last.length; index++)
      isSame = bytes[position + 1 + index] === last.charCodeAt(index);
    if (isSame) {
      reader.position += 1 + last.length;
      return last;
    }
    const name = reader.string();
    if (SHORT_KEY.test(name)) this.last = name;
    return name;
  }
}
