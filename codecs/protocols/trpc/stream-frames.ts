import type { Metadata } from "../../core/metadata.ts";
import type { Outbound } from "../../core/protocol.ts";
import { WireReader } from "../../formats/protobuf/reader.ts";
import { tagOf, Wire } from "../../formats/protobuf/wire.ts";
import { FrameType, PREFIX_BYTES, writePrefix } from "./frame.ts";
import { out, readMetadataEntry, startFrame, writeMetadata, writeNumber, writeText } from "./records.ts";
import type { ReturnCodes } from "./unary.ts";

/** The stream metas of proto/trpc/trpc.proto. */

const number = (field: number): number => tagOf(field, Wire.Varint);
const bytes = (field: number): number => tagOf(field, Wire.Bytes);
const INIT = {
  request: bytes(1),
  response: bytes(2),
  window: number(3),
  contentType: number(4),
  contentEncoding: number(5),
} as const;
const REQUEST = { caller: bytes(1), callee: bytes(2), func: bytes(3), flags: number(4), metadata: bytes(5) } as const;
const RESPONSE = { ret: number(1), errorMessage: bytes(2) } as const;
const CLOSE = {
  type: number(1),
  ret: number(2),
  errorMessage: bytes(3),
  metadata: bytes(5),
  funcRet: number(6),
} as const;
const FEEDBACK_INCREMENT: number = number(1);
const RESET = 1;

/** What both sides say in INIT. */
export interface Terms {
  /** 0 turns flow control off. */
  readonly window: number;
  readonly contentType: number;
  readonly contentEncoding: number;
}

export interface Init extends Terms, ReturnCodes {
  readonly caller: string;
  readonly callee: string;
  readonly func: string;
  readonly flags: number;
  readonly metadata: Metadata;
}

export interface Close extends ReturnCodes {
  readonly isReset: boolean;
  readonly metadata: Metadata;
}

export function encodeInitRequest(id: number, { path, envelope }: Outbound, terms: Terms): Buffer {
  return encodeInit(id, INIT.request, terms, () => {
    writeText(REQUEST.caller, envelope.caller);
    writeText(REQUEST.callee, envelope.callee);
    writeText(REQUEST.func, path);
    writeNumber(REQUEST.flags, envelope.flags);
    writeMetadata(REQUEST.metadata, envelope.metadata);
  });
}

export function encodeInitResponse(id: number, outcome: ReturnCodes, terms: Terms): Buffer {
  return encodeInit(id, INIT.response, terms, () => {
    writeNumber(RESPONSE.ret, outcome.ret);
    writeText(RESPONSE.errorMessage, outcome.errorMessage);
  });
}

function encodeInit(id: number, tag: number, terms: Terms, writeMeta: () => void): Buffer {
  startFrame();
  out.varint(tag);
  const start = out.openValue();
  writeMeta();
  out.closeValue(start);
  writeNumber(INIT.window, terms.window);
  writeNumber(INIT.contentType, terms.contentType);
  writeNumber(INIT.contentEncoding, terms.contentEncoding);
  return finishFrame(FrameType.Init, id, 0);
}

/** The prefix alone; the message's bytes follow it. */
export function encodeDataStart(id: number, size: number): Buffer {
  startFrame();
  return finishFrame(FrameType.Data, id, size);
}

export function encodeFeedback(id: number, increment: number): Buffer {
  startFrame();
  writeNumber(FEEDBACK_INCREMENT, increment);
  return finishFrame(FrameType.Feedback, id, 0);
}

export function encodeClose(id: number, close: Close): Buffer {
  startFrame();
  writeNumber(CLOSE.type, close.isReset ? RESET : 0);
  writeNumber(CLOSE.ret, close.ret);
  writeText(CLOSE.errorMessage, close.errorMessage);
  writeMetadata(CLOSE.metadata, close.metadata);
  writeNumber(CLOSE.funcRet, close.funcRet);
  return finishFrame(FrameType.Close, id, 0);
}

function finishFrame(type: FrameType, id: number, restLength: number): Buffer {
  writePrefix(out.view, type, out.length + restLength, 0, id, 0);
  return out.finish();
}

export function decodeInit(frame: Buffer): Init {
  const init = new MetaFields(frame.subarray(PREFIX_BYTES));
  const request = new MetaFields(init.bytes(INIT.request), REQUEST.metadata);
  const response = new MetaFields(init.bytes(INIT.response));
  return {
    window: init.number(INIT.window) >>> 0,
    contentType: init.number(INIT.contentType),
    contentEncoding: init.number(INIT.contentEncoding),
    caller: request.text(REQUEST.caller),
    callee: request.text(REQUEST.callee),
    func: request.text(REQUEST.func),
    flags: request.number(REQUEST.flags) >>> 0,
    metadata: request.metadata,
    ret: response.number(RESPONSE.ret),
    funcRet: 0,
    errorMessage: response.text(RESPONSE.errorMessage),
  };
}

export function decodeFeedback(frame: Buffer): number {
  return new MetaFields(frame.subarray(PREFIX_BYTES)).number(FEEDBACK_INCREMENT) >>> 0;
}

export function decodeClose(frame: Buffer): Close {
  const close = new MetaFields(frame.subarray(PREFIX_BYTES), CLOSE.metadata);
  return {
    isReset: close.number(CLOSE.type) === RESET,
    ret: close.number(CLOSE.ret),
    funcRet: close.number(CLOSE.funcRet),
    errorMessage: close.text(CLOSE.errorMessage),
    metadata: close.metadata,
  };
}

/** A meta's fields by tag. Metas come a few times a stream, so this need not be as lean as the unary heads. */
class MetaFields {
  readonly metadata: Map<string, Buffer> = new Map();
  private readonly numbers: Map<number, number> = new Map();
  private readonly slices: Map<number, Buffer> = new Map();

  constructor(encoded: Buffer, metadataTag?: number) {
    const reader = new WireReader(encoded);
    while (reader.position < reader.end) {
      const tag = reader.tag();
      if (tag === metadataTag) readMetadataEntry(reader, this.metadata);
      else if ((tag & 7) === Wire.Varint) this.numbers.set(tag, reader.varint());
      else if ((tag & 7) === Wire.Bytes) this.slices.set(tag, reader.slice());
      else reader.skip(tag);
    }
  }

  number(tag: number): number {
    return this.numbers.get(tag) ?? 0;
  }

  bytes(tag: number): Buffer {
    return this.slices.get(tag) ?? Buffer.alloc(0);
  }

  text(tag: number): string {
    return this.bytes(tag).toString();
  }
}
