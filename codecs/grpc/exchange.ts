import { type ClientHttp2Stream, constants, type IncomingHttpHeaders, type OutgoingHttpHeaders } from "node:http2";
import { BridgeError, backendFailure, messageOf, replyTooLarge, SizeLimitExceeded, unreadableReply } from "../error.ts";
import type { Format, Serializer } from "../format.ts";
import type { Formats } from "../formats.ts";
import type { AbortListener, Lifetime } from "../lifetime.ts";
import { type Metadata, NO_METADATA } from "../metadata.ts";
import type { Message } from "../payload.ts";
import { Code, type Status } from "../status.ts";
import { decodeMessage, FrameDecoder } from "./frames.ts";
import type { Applicant } from "./pool.ts";
import type { Session } from "./session.ts";
import { errorOfHttpStatus, errorOfTrailers, grpcError, metadataOfGrpcHeaders } from "./status.ts";

const BY_RESET_CODE: ReadonlyMap<number, Status> = new Map([
  [constants.NGHTTP2_CANCEL, "CANCELLED"],
  [constants.NGHTTP2_ENHANCE_YOUR_CALM, "RESOURCE_EXHAUSTED"],
  [constants.NGHTTP2_INADEQUATE_SECURITY, "PERMISSION_DENIED"],
]);
/** Eight digits at most. */
const LONGEST_IN_MS = 99_999_999;

export interface ExchangeOptions {
  readonly lifetime: Lifetime;
  readonly headers: OutgoingHttpHeaders;
  /** Servers label their replies carelessly; the protocol says that they use the request's serialization. */
  readonly serializer: Serializer;
  readonly formats: Formats;
  readonly maxReplyBytes: number;
  readonly address: string;
}

/** One call on an HTTP/2 stream: it reads the response, and reports exactly one outcome. */
export abstract class Exchange implements Applicant, AbortListener {
  readonly lifetime: Lifetime;
  protected metadata: Metadata = NO_METADATA;
  protected trailers: Metadata = NO_METADATA;
  protected finished: boolean = false;
  protected stream: ClientHttp2Stream | undefined = undefined;
  private readonly options: ExchangeOptions;
  private readonly decoder: FrameDecoder;
  private format: Format | undefined = undefined;
  private rawTrailers: IncomingHttpHeaders | undefined = undefined;

  constructor(options: ExchangeOptions) {
    this.options = options;
    this.lifetime = options.lifetime;
    this.decoder = new FrameDecoder(options.maxReplyBytes);
  }

  protected abstract open(session: Session, headers: OutgoingHttpHeaders): ClientHttp2Stream;
  protected abstract cancel(): void;
  protected abstract onHead(): void;
  protected abstract onMessage(message: Message): void;
  protected abstract onEnd(error: BridgeError | undefined): void;

  start(session: Session): void {
    const { headers } = this.options;
    const budgetMs = this.lifetime.remainingMs();
    if (budgetMs > 0)
      headers["grpc-timeout"] = budgetMs > LONGEST_IN_MS ? `${Math.floor(budgetMs / 1000)}S` : `${budgetMs}m`;
    try {
      const stream = this.open(session, headers);
      this.stream = stream;
      stream.on("response", (head) => this.guarded(() => this.receiveHead(head)));
      stream.on("data", (chunk: Buffer) => this.guarded(() => this.receiveData(chunk)));
      stream.on("trailers", (trailers) => {
        this.rawTrailers = trailers;
      });
      stream.on("end", () => this.rawTrailers && this.guarded(() => this.receiveEnd()));
      // What "error" would tell is read from the stream when it closes.
      stream.on("error", ignore).on("close", () => this.finished || this.finish(this.lostError(stream, session)));
      this.lifetime.onAbort(this);
    } catch (thrown) {
      this.finish(
        new BridgeError(Code.RequestUnwritable, `cannot send the request: ${messageOf(thrown)}`, { fault: "caller" }),
      );
    }
  }

  fail(error: BridgeError): void {
    this.finish(error);
  }

  abort(reason: BridgeError): void {
    this.finish(reason);
  }

  protected finish(error: BridgeError | undefined, endedByPeer: boolean = false): void {
    if (this.finished) return;
    this.finished = true;
    const { stream } = this;
    if (stream !== undefined && !(endedByPeer && stream.writableEnded) && !stream.destroyed) this.cancel();
    this.onEnd(error);
  }

  private guarded(step: () => void): void {
    if (this.finished) return;
    try {
      step();
    } catch (thrown) {
      this.finish(
        thrown instanceof SizeLimitExceeded
          ? replyTooLarge(this.options.maxReplyBytes)
          : unreadableReply(messageOf(thrown)),
      );
    }
  }

  private receiveHead(head: IncomingHttpHeaders): void {
    if (head["grpc-status"] !== undefined) {
      this.rawTrailers = head;
      this.receiveEnd();
      return;
    }
    const status = Number(head[":status"]);
    if (status !== 200 || !head["content-type"]?.startsWith("application/grpc")) {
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

  private receiveData(chunk: Buffer): void {
    const { format } = this;
    if (format !== undefined)
      for (const frame of this.decoder.push(chunk)) this.onMessage(decodeMessage(frame, format));
  }

  private receiveEnd(): void {
    const trailers = this.rawTrailers ?? {};
    const error = errorOfTrailers(trailers, this.metadata);
    if (error === undefined) {
      this.decoder.finish();
      this.trailers = metadataOfGrpcHeaders(trailers);
    }
    this.finish(error, true);
  }

  private lostError({ rstCode }: ClientHttp2Stream, session: Session): BridgeError {
    const { address } = this.options;
    if (rstCode === constants.NGHTTP2_REFUSED_STREAM)
      return backendFailure(Code.NetworkFailed, address, "it refused the call", true);
    if (session.isLost)
      return backendFailure(Code.NetworkFailed, address, session.failure ?? "it closed the connection", false);
    const message =
      rstCode === constants.NGHTTP2_NO_ERROR
        ? "the backend ended the call with no grpc-status"
        : `the backend reset the call with HTTP/2 code ${rstCode}`;
    return grpcError(BY_RESET_CODE.get(rstCode) ?? "INTERNAL", message);
  }
}

function ignore(): void {}
