import { Duplex } from "node:stream";
import {
  BridgeError,
  type Compressor,
  type HttpReply,
  type Message,
  type Metadata,
  merged,
  message,
  messageOf,
  NO_METADATA,
  unreadableReply,
} from "../../../codecs/core/index.ts";
import { protobufSerializer, rawSerializer } from "../../../codecs/formats/index.ts";
import { HeaderEdits, hasNoBody, linesOfMetadata, mediaTypeOf, withoutBody } from "../../../codecs/protocols/index.ts";
import { type Eventually, mapFailure } from "../../../codecs/util/index.ts";
import type { Failure, PluginReply } from "../../api/plugin.ts";
import { bufferReply } from "../buffering.ts";
import type { CallContext, Outcome } from "../context.ts";
import { type BodyTypes, bodyTypesOf } from "./body-types.ts";
import { type BodyView, serializerNamed, viewOf } from "./body-view.ts";
import { visibleBody } from "./hidden-fields.ts";

const DEFAULT_MAX_BYTES: number = 10 * 2 ** 20;
/** Below this, compressing a reply costs more than it saves. */
const COMPRESS_FROM_BYTES = 1024;
/** They describe the bytes of a body, and so go with it unless a plugin has set them. */
const ABOUT_BYTES: readonly string[] = ["content-encoding", "etag", "content-md5", "digest", "content-digest"];

/**
 * The view of a call's outcome that plugins get. An RPC caller's reply is shown as it is, with its metadata for headers.
 * For a plain HTTP caller, a plugin that looks is shown the response that the front would render, errors included.
 */
export class PluginResponse implements PluginReply {
  /** The neutral reply or failure. The front gets this very one unless a plugin has looked into it. */
  readonly outcome: Outcome;
  private readonly context: CallContext;
  private rendered: Outcome | undefined = undefined;
  private edits: HeaderEdits | undefined = undefined;
  private view: BodyView | undefined = undefined;
  private edited: Buffer | undefined = undefined;
  private committed: Buffer | undefined = undefined;
  /** The edited body in the caller's serialization. */
  private restored: Message | undefined = undefined;
  /** The compressor of the body as it came. */
  private compressor: Compressor | undefined = undefined;
  private isBuffered: boolean = false;
  private newStatus: number | undefined = undefined;

  constructor(outcome: Outcome, context: CallContext) {
    this.outcome = outcome;
    this.context = context;
  }

  /** The outcome in the caller's terms. Rendering has no effects, so it can wait until someone asks. */
  private get shown(): Outcome {
    const { outcome } = this;
    if (outcome instanceof BridgeError || outcome.kind === "unary")
      this.rendered ??= this.context.downstream.render?.(outcome);
    this.rendered ??= outcome;
    return this.rendered;
  }

  get headers(): HeaderEdits {
    this.edits ??= new HeaderEdits(linesIn(this.shown));
    return this.edits;
  }

  get error(): Failure | undefined {
    const { outcome } = this;
    if (!(outcome instanceof BridgeError)) return undefined;
    const { code, status, business } = outcome;
    return { code, status, business, message: outcome.messageFor(this.context.listener.options.production) };
  }

  get status(): number {
    const { shown, newStatus } = this;
    if (newStatus !== undefined) return newStatus;
    if (shown instanceof BridgeError) return shown.httpStatus;
    if (shown.kind === "http") return shown.status;
    return (shown.kind === "unary" ? shown.httpStatus : shown.httpStatus?.(false)) ?? 200;
  }

  set status(status: number) {
    if (!Number.isInteger(status) || status < 200 || status > 599)
      throw new Error(`reply.status must be a whole number from 200 to 599, not ${String(status)}`);
    // Other protocols fix their own status, and a connection that has been upgraded has none to change.
    if (this.context.capabilities.plainHttp && this.status !== 101) this.newStatus = status;
  }

  get body(): Buffer | undefined {
    return this.edited ?? this.view?.bytes;
  }

  set body(body: Buffer | undefined) {
    if (this.view === undefined) throw new Error("only a body that is held can be replaced; set needsReplyBody");
    this.edited = body === undefined || Buffer.isBuffer(body) ? body : Buffer.from(body);
  }

  get bodyType(): string {
    const { shown, view } = this;
    const isHttp = !(shown instanceof BridgeError) && shown.kind === "http";
    if (view !== undefined && (!isHttp || view.type === "application/json")) return view.type;
    if (!isHttp) return "";
    // Under such manners the caller chooses the reply's label, which must not decide what a filter makes of the body.
    const { outcome } = this;
    const isOwn =
      !(outcome instanceof BridgeError) && outcome.kind === "unary" && this.context.listener.profile.manners;
    const serializer = isOwn ? outcome.payload.serializer : undefined;
    return serializer?.replyType ?? serializer?.contentTypes[0] ?? mediaTypeOf(this.headers.get("content-type") ?? "");
  }

  async bufferBody(): Promise<void> {
    const { shown, isBuffered } = this;
    this.isBuffered = true;
    if (isBuffered || shown instanceof BridgeError || shown.kind === "stream") return;
    const maxBytes = this.context.handler?.client.connection.maxReplyBytes ?? DEFAULT_MAX_BYTES;
    try {
      const types = bodyTypesOf(this.context);
      const held = shown.kind === "unary" ? shown.payload : await this.bufferResponse(shown, types, maxBytes);
      this.view = held && (await viewOf(held, types.output, maxBytes, this.context.lifetime));
      this.compressor = held?.compressor;
      this.committed = this.body;
    } catch (thrown) {
      throw thrown instanceof BridgeError ? thrown : unreadableReply(messageOf(thrown));
    }
  }

  get hasNewBody(): boolean {
    return this.body !== this.committed;
  }

  /** Throws if the body does not fit the method. */
  async commitBody(): Promise<undefined> {
    const isSuccess = this.error === undefined && this.status < 300;
    if (isSuccess && this.edited !== undefined) this.edited = visibleBody(this.edited, this.bodyType, this.context);
    const { view, body } = this;
    if (body !== this.committed && body !== view?.bytes) this.context.lifetime.memory.carry(body?.length ?? 0);
    this.committed = body;
    this.restored = body === undefined || body === view?.bytes ? undefined : await view?.restore(body);
  }

  /** What the front gets, with the plugins' changes. */
  finish(): Eventually<Outcome> {
    if (this.rendered === undefined) return this.outcome;
    const { restored, compressor, headers } = this;
    const isShort = restored === undefined || restored.bytes.length < COMPRESS_FROM_BYTES;
    if (isShort || compressor === undefined || headers.replaces("content-encoding")) return this.withEdits(restored);
    return compressor
      .compress(restored.bytes)
      .then((bytes) => this.withEdits(message(bytes, restored.serializer, compressor)));
  }

  /** Events never end, and a body in a coding that we lack cannot be read. */
  private async bufferResponse(response: HttpReply, types: BodyTypes, maxBytes: number): Promise<Message | undefined> {
    const { status, body } = response;
    const { formats } = this.context.listener;
    const type = this.bodyType;
    const coding = this.headers.get("content-encoding")?.toLowerCase() ?? "identity";
    const { outcome } = this;
    // The gateway's own brotli is in no registry.
    const own = outcome instanceof BridgeError || outcome.kind !== "unary" ? undefined : outcome.payload.compressor;
    const compressor = own?.httpName === coding ? own : formats.compressorByHttpName(coding);
    const isPartial = this.context.verb === "HEAD" || [204, 206, 304].includes(status);
    if (body instanceof Duplex || isPartial || type === "text/event-stream") return undefined;
    if (compressor === undefined && coding !== "identity") return undefined;
    const bytes = Buffer.isBuffer(body) ? body : await bufferReply(body, maxBytes, this.context.lifetime);
    this.rendered = { ...response, body: bytes };
    const labelled = formats.serializerByContentType(type) ?? serializerNamed(type);
    // A rule answers in protobuf under that label, if it is asked to.
    const isProtobuf = labelled === rawSerializer && types.isRest && types.output !== undefined;
    return message(bytes, isProtobuf ? protobufSerializer : labelled, compressor);
  }

  private withEdits(payload: Message | undefined): Outcome {
    const { shown, headers, outcome } = this;
    if (shown instanceof BridgeError) return this.editedError(shown);
    if (shown.kind === "http") {
      if (payload !== undefined) {
        for (const name of ABOUT_BYTES) if (!headers.replaces(name)) headers.delete(name);
        if (payload.compressor?.httpName !== undefined) headers.set("content-encoding", payload.compressor.httpName);
        headers.set("content-length", String(payload.bytes.length));
      }
      const lines = headers.isEdited ? headers.applyToLines(shown.headers) : shown.headers;
      const error = outcome instanceof BridgeError ? outcome : undefined;
      const isMethodReply = !(outcome instanceof BridgeError) && outcome.kind === "unary";
      // A failure that is now a response does not look like one to the front, so the call's other work is stopped here.
      if (error !== undefined) this.context.lifetime.abort(error);
      const { status, trailers } = shown;
      const body = payload?.bytes ?? shown.body;
      const response: HttpReply = { kind: "http", status, headers: lines, body, trailers, error, isMethodReply };
      return this.newStatus === undefined ? response : withStatus(response, this.newStatus);
    }
    if (shown.kind === "unary") {
      const { metadata } = this.split(shown.metadata);
      return { ...shown, payload: payload ?? shown.payload, metadata, trailers: this.kept(shown.trailers) };
    }
    return {
      ...shown,
      ...this.split(shown.metadata),
      messages: mapFailure(shown.messages, (thrown) => this.editedLateError(thrown)),
      trailers: () => this.kept(shown.trailers()),
      httpStatus: (isEmpty) => this.newStatus ?? shown.httpStatus?.(isEmpty),
    };
  }

  /** What the plugins have replaced or deleted must not come back with a failure in the middle of the stream. */
  private editedLateError(thrown: unknown): unknown {
    if (!(thrown instanceof BridgeError) || !this.headers.isEdited) return thrown;
    const leadingMetadata = this.kept(thrown.options.leadingMetadata ?? NO_METADATA);
    return thrown.with({ leadingMetadata, metadata: this.kept(thrown.metadata) });
  }

  private editedError(error: BridgeError): BridgeError {
    if (!this.headers.isEdited) return error;
    const { metadata: leadingMetadata, httpHeaders } = this.split(error.options.leadingMetadata ?? NO_METADATA);
    return error.with({
      leadingMetadata,
      metadata: this.kept(error.metadata),
      httpHeaders: [...(error.options.httpHeaders ?? []), ...httpHeaders],
    });
  }

  /** In an RPC protocol metadata is sent as headers anyway. Over plain HTTP only some of it is, by the allow list. */
  private split(metadata: Metadata): { metadata: Metadata; httpHeaders: string[] } {
    return this.context.capabilities.plainHttp
      ? { metadata: this.kept(metadata), httpHeaders: this.headers.added }
      : { metadata: this.headers.applyToMetadata(metadata), httpHeaders: [] };
  }

  private kept(metadata: Metadata): Metadata {
    return metadata.size === 0 ? metadata : this.headers.withoutReplaced(metadata);
  }
}

function withStatus(response: HttpReply, status: number): HttpReply {
  const { headers, body } = response;
  if (!hasNoBody(status)) return { ...response, status };
  if (!Buffer.isBuffer(body)) body.destroy();
  return { ...response, ...withoutBody(status, headers) };
}

function linesIn(shown: Outcome): string[] {
  if (shown instanceof BridgeError) return linesOfMetadata(shown.allMetadata);
  if (shown.kind === "http") return shown.headers;
  return linesOfMetadata(shown.kind === "unary" ? merged(shown.metadata, shown.trailers) : shown.metadata);
}
