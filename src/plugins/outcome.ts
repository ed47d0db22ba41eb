import { Duplex, type Readable } from "node:stream";
import { rawSerializer } from "../../codecs/bytes/serializer.ts";
import type { HttpReply, Reply } from "../../codecs/call.ts";
import { BridgeError, messageOf, replyTooLarge, unreadableReply } from "../../codecs/error.ts";
import type { Compressor } from "../../codecs/format.ts";
import { HeaderEdits } from "../../codecs/http/header-edits.ts";
import { linesOfMetadata } from "../../codecs/http/metadata.ts";
import { mediaTypeOf } from "../../codecs/http/negotiation.ts";
import { type Metadata, merged, NO_METADATA } from "../../codecs/metadata.ts";
import { type Message, message } from "../../codecs/payload.ts";
import type { Failure, PluginReply } from "../../codecs/plugin.ts";
import { protobufSerializer } from "../../codecs/protobuf/serializer.ts";
import type { Bodies } from "./surroundings.ts";
import { serializerNamed, type View, viewOf } from "./views.ts";
import type { Visit } from "./visit.ts";

const DEFAULT_MAX_BYTES: number = 10 * 2 ** 20;
/** Below this, compressing a reply costs more than it saves. */
const COMPRESS_FROM_BYTES = 1024;
/** They describe the bytes of a body, and so go with it unless a plugin has set them. */
const ABOUT_BYTES: readonly string[] = ["content-encoding", "etag", "content-md5", "digest", "content-digest"];

/**
 * How a call ended, as its plugins see it. For a plain HTTP caller that is the very response, errors
 * included; for any other it is the neutral reply, whose metadata stands for the headers.
 */
export class Outcome implements PluginReply {
  readonly headers: HeaderEdits;
  readonly failure: BridgeError | undefined;
  private result: Reply | BridgeError;
  private readonly visit: Visit;
  private readonly isMethodReply: boolean;
  private view: View | undefined = undefined;
  private edited: Buffer | undefined = undefined;
  private committed: Buffer | undefined = undefined;
  /** The edited body in the caller's serialization. */
  private restored: Message | undefined = undefined;
  /** Of the body as it came. */
  private compressor: Compressor | undefined = undefined;
  private isHeld: boolean = false;

  constructor(result: Reply | BridgeError, visit: Visit) {
    const rendered = result instanceof BridgeError || result.kind === "unary" ? visit.call.render(result) : undefined;
    this.result = rendered ?? result;
    this.failure = result instanceof BridgeError ? result : undefined;
    this.isMethodReply = rendered !== undefined && this.failure === undefined;
    this.visit = visit;
    this.headers = new HeaderEdits(linesIn(this.result));
  }

  get error(): Failure | undefined {
    if (this.failure === undefined) return undefined;
    const { code, status, business } = this.failure;
    return { code, status, business, message: this.failure.messageFor(this.visit.around.listener.options.production) };
  }

  get status(): number {
    const { result } = this;
    return result instanceof BridgeError ? result.httpStatus : result.kind === "http" ? result.status : 200;
  }

  get body(): Buffer | undefined {
    return this.edited ?? this.view?.bytes;
  }

  set body(body: Buffer | undefined) {
    if (this.view === undefined) throw new Error("only a body that is held can be replaced; set needsReplyBody");
    this.edited = body === undefined || Buffer.isBuffer(body) ? body : Buffer.from(body);
  }

  get bodyType(): string {
    const { result, view } = this;
    const isHttp = !(result instanceof BridgeError) && result.kind === "http";
    if (view !== undefined && (!isHttp || view.type === "application/json")) return view.type;
    return isHttp ? mediaTypeOf(this.headers.get("content-type") ?? "") : "";
  }

  async holdBody(): Promise<void> {
    const { result, isHeld } = this;
    this.isHeld = true;
    if (isHeld || result instanceof BridgeError || result.kind === "stream") return;
    const { call, around } = this.visit;
    const maxBytes = around.client?.connection.maxReplyBytes ?? DEFAULT_MAX_BYTES;
    try {
      const bodies = around.bodiesOf(call);
      const held = result.kind === "unary" ? result.payload : await this.holdResponse(result, bodies, maxBytes);
      this.view = held && (await viewOf(held, bodies.output, maxBytes));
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
  async commitBody(): Promise<void> {
    const { view, body } = this;
    this.committed = body;
    this.restored = body === undefined || body === view?.bytes ? undefined : await view?.restore(body);
  }

  /** What the caller gets. Throws a failure that has not become an HTTP response. */
  finish(): Reply | Promise<Reply> {
    const { restored, compressor, headers } = this;
    const isShort = restored === undefined || restored.bytes.length < COMPRESS_FROM_BYTES;
    if (isShort || compressor === undefined || headers.replaces("content-encoding")) return this.withEdits(restored);
    return compressor
      .compress(restored.bytes)
      .then((bytes) => this.withEdits(message(bytes, restored.serializer, compressor)));
  }

  /** Events never end, and a body in a coding that we lack cannot be read. */
  private async holdResponse(response: HttpReply, bodies: Bodies, maxBytes: number): Promise<Message | undefined> {
    const { status, body } = response;
    const { call, around } = this.visit;
    const { formats } = around.context;
    const type = this.bodyType;
    const coding = this.headers.get("content-encoding")?.toLowerCase() ?? "identity";
    const compressor = formats.compressorByHttpName(coding);
    const isPartial = call.verb === "HEAD" || [204, 206, 304].includes(status);
    if (body instanceof Duplex || isPartial || type === "text/event-stream") return undefined;
    if (compressor === undefined && coding !== "identity") return undefined;
    const bytes = Buffer.isBuffer(body) ? body : await gather(body, maxBytes);
    this.result = { ...response, body: bytes };
    const labelled = formats.serializerByContentType(type) ?? serializerNamed(type);
    // A rule answers in protobuf under that label, if it is asked to.
    const isProtobuf = labelled === rawSerializer && bodies.isRest && bodies.output !== undefined;
    return message(bytes, isProtobuf ? protobufSerializer : labelled, compressor);
  }

  private withEdits(payload: Message | undefined): Reply {
    const { result, headers, failure: error, isMethodReply } = this;
    if (result instanceof BridgeError) throw this.editedError(result);
    if (result.kind === "http") {
      if (payload !== undefined) {
        for (const name of ABOUT_BYTES) if (!headers.replaces(name)) headers.delete(name);
        if (payload.compressor?.httpName !== undefined) headers.set("content-encoding", payload.compressor.httpName);
        headers.set("content-length", String(payload.bytes.length));
      }
      const { status, body, trailers } = result;
      const lines = headers.isEdited ? headers.applyToLines(result.headers) : result.headers;
      return { kind: "http", status, headers: lines, body: payload?.bytes ?? body, trailers, error, isMethodReply };
    }
    if (result.kind === "unary") {
      const { metadata } = this.split(result.metadata);
      return { ...result, payload: payload ?? result.payload, metadata, trailers: this.kept(result.trailers) };
    }
    return { ...result, ...this.split(result.metadata), trailers: () => this.kept(result.trailers()) };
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
    return this.visit.capabilities?.plainHttp
      ? { metadata: this.kept(metadata), httpHeaders: this.headers.added }
      : { metadata: this.headers.applyToMetadata(metadata), httpHeaders: [] };
  }

  private kept(metadata: Metadata): Metadata {
    return metadata.size === 0 ? metadata : this.headers.withoutReplaced(metadata);
  }
}

function linesIn(result: Reply | BridgeError): string[] {
  if (result instanceof BridgeError) return linesOfMetadata(result.allMetadata);
  if (result.kind === "http") return result.headers;
  return linesOfMetadata(result.kind === "unary" ? merged(result.metadata, result.trailers) : result.metadata);
}

async function gather(body: Readable, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > maxBytes) throw replyTooLarge(maxBytes);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
