import type { Call, MessageStream, Peer } from "../../core/call.ts";
import { unsupported } from "../../core/error.ts";
import type { Message } from "../../core/payload.ts";
import { TrpcCall } from "./call.ts";
import { type FrameContent, metadataOf, type RequestHead } from "./unary.ts";

export class UnaryCall extends TrpcCall {
  readonly mode: Call["mode"] = "unary";
  /** The gateway's own number for the call, since a caller's ids need not be unique. */
  readonly id: number;
  readonly heldBytes: number;
  private readonly payload: Message;

  constructor(id: number, head: RequestHead, { payload, attachment }: FrameContent, peer: Peer, frameBytes: number) {
    const { caller, callee, flags, oneWay } = head;
    super(head.func, { caller, callee, flags, oneWay, metadata: metadataOf(head), attachment }, payload, peer);
    this.id = id;
    this.heldBytes = frameBytes;
    this.payload = payload;
  }

  message(): Message {
    return this.payload;
  }

  messages(): MessageStream {
    throw unsupported("a unary call carries no stream");
  }
}
