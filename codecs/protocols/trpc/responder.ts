import type { Handler, Peer, Reply } from "../../core/call.ts";
import { BridgeError, badRequest, messageOf, requestTooLarge } from "../../core/error.ts";
import { merged, NO_METADATA } from "../../core/metadata.ts";
import type { Context, ListenOptions } from "../../core/protocol.ts";
import { SHED } from "../../core/shedding.ts";
import { Code } from "../../core/status.ts";
import { IdTable } from "../../util/id-table.ts";
import { REQUEST_ID } from "../http/metadata.ts";
import { refusedRequest } from "./call.ts";
import { isCutShort } from "./frame.ts";
import { encodeShedReply } from "./shed-reply.ts";
import { metadataOfError, outcomeOfError, SUCCESS } from "./status.ts";
import { decodeContent, decodeRequestHead, encodeResponseStart, type FrameContent, type RequestHead } from "./unary.ts";
import { UnaryCall } from "./unary-call.ts";

/** Where a unary frame came from, and its reply goes. */
export interface Requester {
  readonly peer: Peer;
  /** Sends a reply. Throws for a frame that the network cannot carry. */
  send(start: Buffer, content: FrameContent | undefined): void;
  /** Set if frames that were read ahead are served after the close. Only one-way calls are then of use. */
  readonly hasLeft?: boolean;
}

export const SHUTTING_DOWN: BridgeError = new BridgeError(Code.Overloaded, "the gateway is shutting down", {
  fault: "gateway",
  retryable: true,
});

/** Serves unary frames, whether they came on a connection or in datagrams. */
export class Responder {
  readonly calls: IdTable<UnaryCall> = new IdTable();
  private readonly options: ListenOptions;
  private readonly handler: Handler;
  private readonly context: Context;
  private readonly onCallEnded: () => void;
  private callCount: number = 0;

  constructor(options: ListenOptions, handler: Handler, context: Context, onCallEnded: () => void) {
    this.options = options;
    this.handler = handler;
    this.context = context;
    this.onCallEnded = onCallEnded;
  }

  /** Serves one frame. With a `refusal`, that is the answer, and the gateway never sees the call. */
  receive(frame: Buffer, requester: Requester, refusal: BridgeError | undefined): void {
    let head: RequestHead | undefined;
    try {
      head = decodeRequestHead(frame);
      if (requester.hasLeft && !head.oneWay) return;
      // A throw would cost more than the rest of a refusal.
      if (refusal !== undefined) {
        this.turnAway(frame, head, refusal, requester);
        return;
      }
      if (isCutShort(frame))
        throw requestTooLarge(`the request is over the limit of ${this.options.maxRequestBytes} bytes`);
      const content = decodeContent(frame, head, this.context.formats);
      this.serve(frame, head, new UnaryCall(this.callCount++, head, content, requester.peer, frame.length), requester);
    } catch (thrown) {
      const error =
        thrown instanceof BridgeError ? thrown : badRequest(`cannot read the request: ${messageOf(thrown)}`);
      this.turnAway(frame, head, error, requester);
    }
  }

  private turnAway(frame: Buffer, head: RequestHead | undefined, error: BridgeError, requester: Requester): void {
    const requestId = this.context.onRefusedRequest?.(refusedRequest(head, requester.peer), error);
    const told =
      requestId === undefined ? error : error.with({ metadata: new Map([[REQUEST_ID, Buffer.from(requestId)]]) });
    if (!head?.oneWay) this.refuse(frame, head?.id ?? 0, told, requester);
  }

  private refuse(request: Buffer, id: number, error: BridgeError, requester: Requester): void {
    if (error === SHED) {
      requester.send(encodeShedReply(request, id, this.options.production), undefined);
      return;
    }
    const outcome = outcomeOfError(error, this.options.production);
    try {
      requester.send(encodeResponseStart(request, id, outcome, metadataOfError(error), undefined), undefined);
    } catch {
      // The metadata does not fit, and the code matters more.
      requester.send(encodeResponseStart(request, id, outcome, NO_METADATA, undefined), undefined);
    }
  }

  /** The handler is not awaited: a throw for each refused call would take the time that the others need. */
  private serve(frame: Buffer, { id, oneWay, timeoutMs }: RequestHead, call: UnaryCall, requester: Requester): void {
    const fail = (thrown: unknown): void => {
      if (!oneWay) this.refuse(frame, id, call.lifetime.failureFor(thrown), requester);
      this.end(call);
    };
    const succeed = (reply: Reply): void => {
      try {
        if (!oneWay) answer(frame, id, reply, requester);
      } catch (thrown) {
        fail(thrown);
        return;
      }
      this.end(call);
    };
    this.calls.add(call);
    if (!this.options.ignoreCallerTimeout) call.lifetime.limit(timeoutMs, Code.ServerBudgetSpent);
    try {
      this.handler(call).then(succeed, fail);
    } catch (thrown) {
      fail(thrown);
    }
  }

  private end(call: UnaryCall): void {
    call.lifetime.finish();
    this.calls.delete(call);
    this.onCallEnded();
  }
}

function answer(request: Buffer, id: number, reply: Reply, requester: Requester): void {
  if (reply.kind !== "unary") throw new Error("a unary call takes one message");
  requester.send(encodeResponseStart(request, id, SUCCESS, merged(reply.metadata, reply.trailers), reply), reply);
}
