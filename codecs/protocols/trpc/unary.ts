import type { Envelope } from "../../core/call.ts";
import type { Format } from "../../core/format.ts";
import type { Formats } from "../../core/formats.ts";
import { type Metadata, NO_METADATA } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import type { Outbound } from "../../core/protocol.ts";
import { WireReader } from "../../formats/protobuf/reader.ts";
import { FrameType, headEndOf, MAX_HEAD_BYTES, Offset, PREFIX_BYTES, writePrefix } from "./frame.ts";
import {
  isAtAddressEntry,
  out,
  RepeatedName,
  readMetadataEntry,
  startFrame,
  writeMetadata,
  writeNumber,
  writeText,
} from "./records.ts";

/** The heads of unary frames: RequestProtocol and ResponseProtocol of proto/trpc/trpc.proto. */

const enum RequestTag {
  CallType = 2 << 3,
  RequestId = 3 << 3,
  Timeout = 4 << 3,
  Caller = (5 << 3) | 2,
  Callee = (6 << 3) | 2,
  Func = (7 << 3) | 2,
  MessageType = 8 << 3,
  TransInfo = (9 << 3) | 2,
  ContentType = 10 << 3,
  ContentEncoding = 11 << 3,
  AttachmentSize = 12 << 3,
}

const enum ResponseTag {
  RequestId = 3 << 3,
  Ret = 4 << 3,
  FuncRet = 5 << 3,
  ErrorMessage = (6 << 3) | 2,
  TransInfo = (8 << 3) | 2,
  ContentType = 9 << 3,
  ContentEncoding = 10 << 3,
  AttachmentSize = 12 << 3,
}

const LAST = { caller: new RepeatedName(), callee: new RepeatedName(), func: new RepeatedName() } as const;

const ONE_WAY = 1;
/** What Go puts in the prefix of its requests. */
const REQUEST_VERSION = 1;

interface BodyLayout {
  contentType: number;
  contentEncoding: number;
  attachmentSize: number;
}

export interface RequestHead extends BodyLayout {
  id: number;
  oneWay: boolean;
  timeoutMs: number;
  caller: string;
  callee: string;
  func: string;
  flags: number;
  metadata: Map<string, Buffer> | undefined;
}

export interface ReturnCodes {
  readonly ret: number;
  readonly funcRet: number;
  readonly errorMessage: string;
}

export interface ResponseHead extends BodyLayout, ReturnCodes {
  id: number;
  ret: number;
  funcRet: number;
  errorMessage: string;
  metadata: Map<string, Buffer> | undefined;
}

export interface FrameContent {
  readonly payload: Message;
  readonly attachment: Buffer;
}

/** The names in a request's head, which are the same call after call and so are encoded once. */
export class RequestNames {
  readonly caller: string;
  readonly callee: string;
  readonly encoded: Buffer;

  constructor({ path, envelope: { caller, callee } }: Outbound) {
    this.caller = caller;
    this.callee = callee;
    out.reset();
    writeText(RequestTag.Caller, caller);
    writeText(RequestTag.Callee, callee);
    writeText(RequestTag.Func, path);
    this.encoded = out.finish();
  }
}

/** The prefix and the head. The payload's bytes and the attachment follow them on the wire. */
export function encodeRequestStart(
  id: number,
  timeoutMs: number,
  names: RequestNames,
  envelope: Envelope,
  payload: Message,
): Buffer {
  startFrame();
  writeNumber(RequestTag.CallType, envelope.oneWay ? ONE_WAY : 0);
  writeNumber(RequestTag.RequestId, id);
  writeNumber(RequestTag.Timeout, timeoutMs);
  out.append(names.encoded);
  writeNumber(RequestTag.MessageType, envelope.flags);
  writeMetadata(RequestTag.TransInfo, envelope.metadata);
  writeNumber(RequestTag.ContentType, payload.serializer.trpcId);
  writeNumber(RequestTag.ContentEncoding, payload.compressor?.trpcId ?? 0);
  writeNumber(RequestTag.AttachmentSize, envelope.attachment.length);
  return finishFrame(id, REQUEST_VERSION, payload.bytes.length + envelope.attachment.length);
}

/** A reply's prefix and head. Go's client finds its call by the prefix's id and others by the head's, so both are echoed. */
export function encodeResponseStart(
  request: Buffer,
  id: number,
  outcome: ReturnCodes,
  metadata: Metadata,
  content: FrameContent | undefined,
): Buffer {
  startFrame();
  writeNumber(ResponseTag.RequestId, id);
  writeNumber(ResponseTag.Ret, outcome.ret);
  writeNumber(ResponseTag.FuncRet, outcome.funcRet);
  writeText(ResponseTag.ErrorMessage, outcome.errorMessage);
  writeMetadata(ResponseTag.TransInfo, metadata);
  writeNumber(ResponseTag.ContentType, content?.payload.serializer.trpcId ?? 0);
  writeNumber(ResponseTag.ContentEncoding, content?.payload.compressor?.trpcId ?? 0);
  writeNumber(ResponseTag.AttachmentSize, content?.attachment.length ?? 0);
  const restLength = content === undefined ? 0 : content.payload.bytes.length + content.attachment.length;
  return finishFrame(request.readUInt32BE(Offset.Id), request.readUInt8(Offset.Version), restLength);
}

function finishFrame(id: number, version: number, restLength: number): Buffer {
  const headLength = out.length - PREFIX_BYTES;
  if (headLength > MAX_HEAD_BYTES)
    throw new Error(`the metadata makes a head of ${headLength} bytes, and tRPC allows ${MAX_HEAD_BYTES}`);
  writePrefix(out.view, FrameType.Unary, out.length + restLength, headLength, id, version);
  return out.finish();
}

export function decodeRequestHead(frame: Buffer): RequestHead {
  const reader = new WireReader(frame, PREFIX_BYTES, headEndOf(frame));
  const head: RequestHead = {
    id: 0,
    oneWay: false,
    timeoutMs: 0,
    caller: "",
    callee: "",
    func: "",
    flags: 0,
    metadata: undefined,
    contentType: 0,
    contentEncoding: 0,
    attachmentSize: 0,
  };
  while (reader.position < reader.end) {
    const tag = reader.tag();
    if (tag === RequestTag.RequestId) head.id = reader.varint() >>> 0;
    else if (tag === RequestTag.Timeout) head.timeoutMs = reader.varint() >>> 0;
    else if (tag === RequestTag.Caller) head.caller = LAST.caller.read(reader);
    else if (tag === RequestTag.Callee) head.callee = LAST.callee.read(reader);
    else if (tag === RequestTag.Func) head.func = LAST.func.read(reader);
    else if (tag === RequestTag.CallType) head.oneWay = reader.varint() === ONE_WAY;
    else if (tag === RequestTag.MessageType) head.flags = reader.varint() >>> 0;
    else if (tag === RequestTag.TransInfo) head.metadata = readMetadataEntry(reader, head.metadata);
    else if (tag === RequestTag.ContentType) head.contentType = reader.varint() >>> 0;
    else if (tag === RequestTag.ContentEncoding) head.contentEncoding = reader.varint() >>> 0;
    else if (tag === RequestTag.AttachmentSize) head.attachmentSize = reader.varint() >>> 0;
    else reader.skip(tag);
  }
  return head;
}

/**
 * A request's time limit, at a fraction of the cost of its head. Encoders write the fields in order, so it is among the
 * numbers at the start. 0 if it is not.
 */
export function timeoutOf(frame: Buffer): number {
  const end = headEndOf(frame);
  for (let at = PREFIX_BYTES; at < end; ) {
    const tag = frame[at++] ?? 0;
    if (tag > RequestTag.Timeout || (tag & 7) !== 0) break;
    let value = 0;
    for (let byte = 0x80, scale = 1; byte >= 0x80 && at < end; scale *= 0x80) {
      byte = frame[at++] ?? 0;
      value += (byte & 0x7f) * scale;
    }
    if (tag === RequestTag.Timeout) return value >>> 0;
  }
  return 0;
}

export function decodeResponseHead(frame: Buffer): ResponseHead {
  const reader = new WireReader(frame, PREFIX_BYTES, headEndOf(frame));
  const head: ResponseHead = {
    id: 0,
    ret: 0,
    funcRet: 0,
    errorMessage: "",
    metadata: undefined,
    contentType: 0,
    contentEncoding: 0,
    attachmentSize: 0,
  };
  while (reader.position < reader.end) {
    const tag = reader.tag();
    if (tag === ResponseTag.RequestId) head.id = reader.varint() >>> 0;
    else if (tag === ResponseTag.Ret) head.ret = reader.varint();
    else if (tag === ResponseTag.FuncRet) head.funcRet = reader.varint();
    else if (tag === ResponseTag.ErrorMessage) head.errorMessage = reader.string();
    else if (tag === ResponseTag.TransInfo && !isAtAddressEntry(reader))
      head.metadata = readMetadataEntry(reader, head.metadata);
    else if (tag === ResponseTag.ContentType) head.contentType = reader.varint() >>> 0;
    else if (tag === ResponseTag.ContentEncoding) head.contentEncoding = reader.varint() >>> 0;
    else if (tag === ResponseTag.AttachmentSize) head.attachmentSize = reader.varint() >>> 0;
    else reader.skip(tag);
  }
  return head;
}

export function metadataOf(head: RequestHead | ResponseHead): Metadata {
  return head.metadata ?? NO_METADATA;
}

export function decodeContent(frame: Buffer, layout: BodyLayout, formats: Formats): FrameContent {
  const bodyStart = headEndOf(frame);
  const bodyEnd = frame.length - layout.attachmentSize;
  if (bodyEnd < bodyStart) throw new Error(`an attachment of ${layout.attachmentSize} bytes does not fit in its frame`);
  const bytes = frame.subarray(bodyStart, bodyEnd);
  return {
    payload: message(
      bytes,
      formats.serializerById(layout.contentType),
      compressorOf(layout.contentEncoding, bytes, formats),
    ),
    attachment: bodyEnd === frame.length ? NO_BYTES : frame.subarray(bodyEnd),
  };
}

export function compressorOf(id: number, bytes: Buffer, formats: Formats): Format["compressor"] {
  if (id === 0 || bytes.length === 0) return undefined;
  const compressor = formats.compressorById(id);
  if (compressor === undefined) throw new Error(`the compression ${id} is unknown`);
  return compressor.variantFor?.(bytes) ?? compressor;
}
