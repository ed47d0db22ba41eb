import type { Call, MessageStream, StreamReply, UnaryReply } from "../../core/call.ts";
import { type Capabilities, DEFAULT_CAPABILITIES } from "../../core/capabilities.ts";
import type { Dialect, DialectCodec } from "../../core/dialect.ts";
import { type BridgeError, badRequest, unsupported } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import type { Message } from "../../core/payload.ts";
import type { HttpWire } from "../../transport/http-wire.ts";
import type { Eventually } from "../../util/eventually.ts";
import { HttpCall, type ListenerContext } from "./call.ts";
import { cleanPath, type RequestTarget } from "./path.ts";
import { WireExchange } from "./wire-exchange.ts";

/** What each dialect is granted, by where a call names its method. */
const granted: WeakMap<Dialect, { readonly inUrl: Capabilities; readonly inBody: Capabilities }> = new WeakMap();

/** A call in any dialect, built in or not. */
export class DialectCall extends HttpCall {
  readonly protocol: string;
  readonly capabilities: Capabilities;
  readonly readMethod: Call["readMethod"];
  readonly withMessage: Call["withMessage"];
  private readonly codec: DialectCodec;

  /** Throws whatever the dialect throws. */
  constructor(dialect: Dialect, wire: HttpWire, listener: ListenerContext, target: RequestTarget) {
    super(wire, listener, false, target);
    const codec = dialect.open(new WireExchange(this, wire, listener));
    this.protocol = dialect.name;
    this.codec = codec;
    this.capabilities = grantedTo(dialect, codec);
    this.readMethod = codec.readMethod && this.takePathFromBody.bind(this);
    this.withMessage = codec.withMessage?.bind(codec);
  }

  get mode(): Call["mode"] {
    return this.codec.mode;
  }

  get accepts(): Format {
    return this.codec.accepts;
  }

  message(): Message | Promise<Message> {
    return this.codec.message();
  }

  messages(): MessageStream {
    if (this.codec.messages === undefined) throw noStream();
    return this.codec.messages();
  }

  protected sendUnary(reply: UnaryReply): Eventually<void> {
    return this.codec.sendUnary(reply);
  }

  protected sendStream(reply: StreamReply): Promise<void> {
    return this.codec.sendStream === undefined ? Promise.reject(noStream()) : this.codec.sendStream(reply);
  }

  protected sendError(error: BridgeError): Eventually<void> {
    return this.codec.sendError(error);
  }

  /** The name is held to what a URL's path is: one spelling, and no longer than a request's head. */
  private async takePathFromBody(): Promise<void> {
    const name = await this.codec.readMethod?.();
    const { maxHeaderBytes } = this.listener.options;
    if (typeof name !== "string") throw badRequest("the request names no method");
    if (name.length > maxHeaderBytes)
      throw badRequest(`the method's name is over the limit of ${maxHeaderBytes} bytes`);
    this.path = cleanPath(name);
  }
}

/** If a body that names the method passed through, the backend might read another method in it than we routed. */
function grantedTo(dialect: Dialect, codec: DialectCodec): Capabilities {
  let both = granted.get(dialect);
  if (both === undefined) {
    const inUrl = { ...DEFAULT_CAPABILITIES, ...dialect.capabilities, plainHttp: false };
    both = { inUrl, inBody: { ...inUrl, relayable: false } };
    granted.set(dialect, both);
  }
  return codec.readMethod === undefined ? both.inUrl : both.inBody;
}

function noStream(): BridgeError {
  return unsupported("a unary call carries no stream");
}
