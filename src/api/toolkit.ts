import {
  BridgeError,
  type Call,
  type Capabilities,
  Code,
  DEFAULT_CAPABILITIES,
  type Handler,
  Lifetime,
  type Message,
  type Metadata,
  NO_ENVELOPE,
  NO_METADATA,
  type Peer,
  type UnaryReply,
  unaryReply,
  unsupported,
} from "../../codecs/core/index.ts";

/** A request of one message, as a front has read it. */
export interface UnaryRequest {
  readonly protocol: string;
  readonly path: string;
  readonly peer: Peer;
  /** The reply is asked for in the same format. */
  readonly message: Message;
  readonly metadata?: Metadata;
  readonly timeoutMs?: number;
  readonly capabilities?: Partial<Capabilities>;
}

/** What a codec of the user's own needs from us at run time. */
export interface Toolkit {
  readonly BridgeError: typeof BridgeError;
  readonly unaryReply: typeof unaryReply;
  /** Hands a request to the gateway. Rejects with a `BridgeError`. */
  serveUnary(handler: Handler, request: UnaryRequest): Promise<UnaryReply>;
}

export const TOOLKIT: Toolkit = { BridgeError, unaryReply, serveUnary };

async function serveUnary(handler: Handler, request: UnaryRequest): Promise<UnaryReply> {
  const { protocol, path, peer, message, metadata = NO_METADATA, timeoutMs = 0 } = request;
  const call: Call = {
    protocol,
    capabilities: { ...DEFAULT_CAPABILITIES, ...request.capabilities },
    path,
    peer,
    mode: "unary",
    host: "",
    verb: "POST",
    query: "",
    headers: Object.fromEntries([...metadata].map(([key, value]) => [key.toLowerCase(), value.toString("latin1")])),
    envelope: { ...NO_ENVELOPE, metadata },
    accepts: message,
    streamAccepts: message,
    lifetime: new Lifetime(),
    http: undefined,
    routeId: "",
    upstreamMs: 0,
    message: () => message,
    messages(): never {
      throw unsupported("a unary call carries no stream");
    },
  };
  call.lifetime.limit(timeoutMs, Code.ServerBudgetSpent);
  try {
    const reply = await handler(call);
    if (reply.kind !== "unary") throw new Error("a unary call takes one message");
    return reply;
  } catch (thrown) {
    throw BridgeError.from(thrown);
  } finally {
    call.lifetime.finish();
  }
}
