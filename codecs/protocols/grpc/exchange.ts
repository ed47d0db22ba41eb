import type { Headers } from "../../core/call.ts";
import {
  BridgeError,
  backendFailure,
  messageOf,
  replyTooLarge,
  SizeLimitExceeded,
  unreadableReply,
} from "../../core/error.ts";
import type { Format, Serializer } from "../../core/format.ts";
import type { Formats } from "../../core/formats.ts";
import { recordOf } from "../../core/header-lines.ts";
import type { AbortListener, Lifetime } from "../../core/lifetime.ts";
import { type Metadata, NO_METADATA } from "../../core/metadata.ts";
import type { Message } from "../../core/payload.ts";
import { Code, type Status } from "../../core/status.ts";
import { MAX_HEADER_BYTES } from "../../transport/http2/client/connection.ts";
import type { HeaderList } from "../../transport/http2/hpack/decoder.ts";
import { sizeOfLines } from "../../transport/http2/hpack/field.ts";
import type { Stream, StreamListener } from "../../transport/http2/stream.ts";
import { ErrorCode } from "../../transport/http2/violation.ts";
import { decodeMessage, FrameDecoder } from "./frames.ts";
import type { PendingRequest } from "./pool.ts";
import type { BackendSession } from "./session.ts";
import { errorOfHttpStatus, errorOfTrailers, grpcError, metadataOfGrpcHeaders } from "./status.ts";

const BY_RESET_CODE: ReadonlyMap<number, Status> = new Map([
  [ErrorCode.Cancel, "CANCELLED"],
  [ErrorCode.EnhanceYourCalm, "RESOURCE_EXHAUSTED"],
  [ErrorCode.InadequateSecurity, "PERMISSION_DENIED"],
]);
/** Eight digits at most. */
const LONGEST_IN_MS = 99_999_999;

export interface GrpcExchangeOptions {
  readonly lifetime: Lifetime;
  /** Names and values in turn. */
  readonly headers: readonly string[];
  /** Servers label their replies carelessly; the protocol says that they use the request's serialization. */
  readonly serializer: Serializer;
  readonly formats: Formats;
  readonly maxReplyBytes: number;
  readonly address: string;
}

/** One call on an HTTP/2 stream: it reads the response, and reports exactly one outcome. */
export abstract class GrpcExchange implements PendingRequest, AbortListener, StreamListener {
  readonly lifetime: Lifetime;
  protected metadata: Metadata = NO_METADATA;
  protected trailers: Metadata = NO_METADATA;
  protected finished: boolean = false;
  protected stream: Stream | undefined = undefined;
  private readonly options: GrpcExchangeOptions;
  private readonly decoder: FrameDecoder;
  private session: BackendSession | undefined = undefined;
  private format: Format | undefined = undefined;

  constructor(options: GrpcExchangeOptions) {
    this.options = options;
    this.lifetime = options.lifetime;
    this.decoder = new FrameDecoder(options.maxReplyBytes, options.lifetime.memory);
  }

  protected abstract send(stream: Stream): void;
  protected abstract onHead(): void;
  protected abstract onMessage(message: Message): void;
  protected abstract onEnd(error: BridgeError | undefined): void;

  start(session: BackendSession): void {
    const { connection } = session;
    const budgetMs = this.lifetime.remainingMs();
    const timeout = budgetMs > LONGEST_IN_MS ? `${Math.floor(budgetMs / 1000)}S` : `${budgetMs}m`;
    const headers = budgetMs > 0 ? [...this.options.headers, "grpc-timeout", timeout] : this.options.headers;
    // Some servers drop the connection, with every call on it, for headers over their limit.
    if (sizeOfLines(headers) > connection.maxHeaderBytes) {
      const message = `the metadata is over the backend's limit of ${connection.maxHeaderBytes} bytes`;
      this.fail(new BridgeError(Code.RequestUnwritable, message, { fault: "caller" }));
      return;
    }
    this.session = session;
    this.stream = connection.open(headers, this);
    this.send(this.stream);
    this.lifetime.onAbort(this);
  }

  fail(error: BridgeError): void {
    this.finish(error);
  }

  abort(reason: BridgeError): void {
    if (!this.finished) this.session?.onCancel();
    this.finish(reason);
  }

  receiveHeaders({ lines, isTooLarge }: HeaderList, ends: boolean): void {
    try {
      if (isTooLarge) throw new Error(`the backend's headers are over the limit of ${MAX_HEADER_BYTES} bytes`);
      const headers = recordOf(lines);
      // An OK in a head that does not end the stream is no outcome: messages may follow.
      const status = headers["grpc-status"];
      if (this.format !== undefined || (status !== undefined && (ends || status !== "0")))
        this.receiveTrailers(headers);
      else this.receiveHead(headers);
      if (ends && !this.finished) this.receiveTrailers({});
    } catch (thrown) {
      this.refuseReply(thrown);
    }
  }

  receiveData(bytes: Buffer, ends: boolean): void {
    try {
      const { format } = this;
      if (format === undefined) throw new Error("the response has no headers");
      for (const frame of this.decoder.push(bytes)) this.onMessage(decodeMessage(frame, format));
      if (ends) this.receiveTrailers({});
    } catch (thrown) {
      this.refuseReply(thrown);
    }
  }

  receiveReset(code: number): void {
    if (code === ErrorCode.RefusedStream) this.receiveLoss("the backend refused the call", false);
    else if (code === ErrorCode.NoError) this.receiveTrailers({});
    // Servers cancel at the deadline that they were sent, which is rounded down and so may come just before ours.
    else if (code === ErrorCode.Cancel && this.lifetime.remainingMs() === 1) this.lifetime.expire();
    else
      this.finish(
        grpcError(BY_RESET_CODE.get(code) ?? "INTERNAL", `the backend reset the call with HTTP/2 code ${code}`),
      );
  }

  receiveLoss(cause: string, wasSeen: boolean): void {
    const isUnseen = !wasSeen && this.format === undefined;
    const error = backendFailure(Code.NetworkFailed, this.options.address, cause, isUnseen);
    this.finish(isUnseen ? error.with({ resendable: true, wornOut: this.session?.isWornOut }) : error);
  }

  protected finish(error: BridgeError | undefined): void {
    if (this.finished) return;
    this.finished = true;
    this.stream?.reset();
    this.onEnd(error);
  }

  private refuseReply(thrown: unknown): void {
    const isTooLarge = thrown instanceof SizeLimitExceeded;
    this.finish(isTooLarge ? replyTooLarge(this.options.maxReplyBytes) : unreadableReply(messageOf(thrown)));
  }

  private receiveHead(head: Headers): void {
    const status = Number(head[":status"]);
    if (status >= 100 && status < 200) return;
    if (status !== 200 || !String(head["content-type"]).startsWith("application/grpc")) {
      this.finish(errorOfHttpStatus(status));
      return;
    }
    const { serializer, formats } = this.options;
    const encoding = head["grpc-encoding"];
    this.format = {
      serializer,
      compressor: encoding === undefined ? undefined : formats.compressorByHttpName(String(encoding)),
    };
    this.metadata = metadataOfGrpcHeaders(head);
    this.onHead();
  }

  private receiveTrailers(trailers: Headers): void {
    const error = errorOfTrailers(trailers, this.metadata);
    if (error === undefined) {
      this.decoder.finish();
      this.trailers = metadataOfGrpcHeaders(trailers);
    }
    this.finish(error);
  }
}
