import type { Readable } from "node:stream";
import type {
  Call,
  Envelope,
  Headers,
  HttpReply,
  HttpRequest,
  MessageStream,
  Peer,
  Steering,
  UnaryReply,
} from "./call.ts";
import type { BridgeError } from "./error.ts";
import { querySerializer } from "./form/serializer.ts";
import type { Format } from "./format.ts";
import { HeaderEdits } from "./http/header-edits.ts";
import { without } from "./http/header-lines.ts";
import type { Lifetime } from "./lifetime.ts";
import { type Message, message, only } from "./payload.ts";

/** A request's content, in place of what the caller sent. */
export interface Content {
  /** The HTTP body, if that has changed. */
  readonly bytes: Buffer | undefined;
  message(): Message | Promise<Message>;
}

/** A call with changes laid over it. What the gateway learns of it is written through to the call beneath. */
export class EditableCall implements Call {
  path: string;
  host: string;
  query: string;
  steering: Steering | undefined;
  isHostSet: boolean = false;
  content: Content | undefined = undefined;
  /** They apply to the headers and to the metadata alike. */
  readonly edits: HeaderEdits;
  readonly protocol: string;
  readonly capabilities: Call["capabilities"];
  readonly withMessage: Call["withMessage"];
  readonly verb: string;
  readonly peer: Peer;
  readonly raw: Call["raw"];
  readonly lifetime: Lifetime;
  readonly http: HttpRequest | undefined;
  private readonly base: Call;

  constructor(base: Call) {
    this.base = base;
    this.path = base.path;
    this.host = base.host;
    this.query = base.query;
    this.steering = base.steering;
    this.edits = new HeaderEdits(base.headers, base.headerLines);
    this.protocol = base.protocol;
    this.capabilities = base.capabilities;
    this.withMessage = base.withMessage?.bind(base);
    this.verb = base.verb;
    this.peer = base.peer;
    this.raw = base.raw;
    this.lifetime = base.lifetime;
    this.http = base.http && new EditedRequest(base.http, this);
  }

  get headers(): Headers {
    return this.edits.record;
  }

  get envelope(): Envelope {
    const { envelope } = this.base;
    return this.edits.isEdited ? { ...envelope, metadata: this.edits.applyToMetadata(envelope.metadata) } : envelope;
  }

  get mode(): Call["mode"] {
    return this.base.mode;
  }

  get accepts(): Format {
    return this.base.accepts;
  }

  get streamAccepts(): Format {
    return this.base.streamAccepts;
  }

  get routeId(): string {
    return this.base.routeId;
  }

  set routeId(id: string) {
    this.base.routeId = id;
  }

  get upstreamMs(): number {
    return this.base.upstreamMs;
  }

  set upstreamMs(ms: number) {
    this.base.upstreamMs = ms;
  }

  get upstreamAddress(): string | undefined {
    return this.base.upstreamAddress;
  }

  set upstreamAddress(address: string | undefined) {
    this.base.upstreamAddress = address;
  }

  get traceId(): string | undefined {
    return this.base.traceId;
  }

  set traceId(id: string | undefined) {
    this.base.traceId = id;
  }

  message(): Message | Promise<Message> {
    if (this.isItsQuery()) return message(Buffer.from(this.query, "latin1"), querySerializer);
    return (this.content ?? this.base).message();
  }

  messages(): MessageStream {
    return this.isItsQuery() ? { serializer: querySerializer, messages: only(this.message()) } : this.base.messages();
  }

  render(outcome: UnaryReply | BridgeError): HttpReply | undefined {
    return this.base.render?.(outcome);
  }

  private isItsQuery(): boolean {
    return this.verb === "GET" && this.capabilities?.plainHttp === true && this.http?.upgrade === false;
  }
}

class EditedRequest implements HttpRequest {
  private readonly base: HttpRequest;
  private readonly call: EditableCall;

  constructor(base: HttpRequest, call: EditableCall) {
    this.base = base;
    this.call = call;
  }

  get url(): string {
    return this.base.url;
  }

  get version(): string {
    return this.base.version;
  }

  get secure(): boolean {
    return this.base.secure;
  }

  get upgrade(): boolean {
    return this.base.upgrade;
  }

  get clientAddress(): string {
    return this.base.clientAddress;
  }

  endToEndHeaders(): string[] {
    return this.call.edits.applyToLines(this.base.endToEndHeaders());
  }

  wholeBody(): Promise<Buffer> {
    const bytes = this.call.content?.bytes;
    return bytes === undefined ? this.base.wholeBody() : Promise.resolve(bytes);
  }

  body(): Promise<Buffer> | Readable | null {
    return this.call.content?.bytes === undefined ? this.base.body() : this.wholeBody();
  }

  trailers(): readonly string[] {
    return without(this.base.trailers(), (name) => this.call.edits.replaces(name));
  }

  inform(status: number, headers: string[]): void {
    this.base.inform(status, headers);
  }

  allowOrigin(): void {
    this.base.allowOrigin();
  }
}
