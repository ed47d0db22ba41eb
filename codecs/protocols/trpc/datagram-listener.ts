import type { RemoteInfo, Socket } from "node:dgram";
import type { Handler } from "../../core/call.ts";
import { BridgeError, callerLeft, messageOf } from "../../core/error.ts";
import type { Address, Context, Listener, ListenOptions } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { MAX_DATAGRAM_BYTES, peerOfDatagram } from "../../transport/net/datagram.ts";
import { frameOfDatagram } from "./frame.ts";
import { type Requester, Responder, SHUTTING_DOWN } from "./responder.ts";
import { decodeRequestHead, type FrameContent } from "./unary.ts";

const MAX_OPEN_CALLS = 16_384;
const CROWDED: BridgeError = new BridgeError(Code.Overloaded, `the listener has ${MAX_OPEN_CALLS} open calls`, {
  fault: "gateway",
  retryable: true,
});

/** Unary tRPC over UDP: each datagram is one frame. */
export class DatagramListener implements Listener {
  readonly address: Address;
  private readonly socket: Socket;
  private readonly options: ListenOptions;
  private readonly responder: Responder;
  private onIdle: (() => void) | undefined = undefined;

  constructor(socket: Socket, options: ListenOptions, handler: Handler, context: Context) {
    this.address = { ...options.address, port: socket.address().port };
    this.socket = socket;
    this.options = options;
    this.responder = new Responder(options, handler, context, () => this.responder.calls.size === 0 && this.onIdle?.());
    socket.on("message", (datagram, sender) => {
      try {
        this.receive(datagram, sender);
      } catch (thrown) {
        context.log.debug(
          { peer: sender.address, cause: messageOf(thrown) },
          "dropped a datagram that is no tRPC request",
        );
      }
    });
  }

  renewTls(): void {
    // UDP has none.
  }

  async close(graceMs: number): Promise<void> {
    const { calls } = this.responder;
    const timer = setTimeout(() => {
      for (const call of calls.values()) call.lifetime.abort(callerLeft());
    }, graceMs);
    await new Promise<void>((resolve) => {
      this.onIdle = resolve;
      if (calls.size === 0) resolve();
    });
    clearTimeout(timer);
    // A send starts only in the next tick.
    await new Promise<void>((resolve) => setImmediate(() => this.socket.close(resolve)));
  }

  /** Only a request is ever answered. A sender's address can be forged, and two servers would trade errors for good. */
  private receive(datagram: Buffer, sender: RemoteInfo): void {
    const frame = frameOfDatagram(datagram, this.options.maxRequestBytes);
    const { func } = decodeRequestHead(frame);
    if (func === "" || sender.port === 0) throw new Error("the datagram names no method, or no port to answer to");
    const requester: Requester = {
      peer: peerOfDatagram(sender, this.address.port),
      send: (start, content) => this.socket.send(datagramOf(start, content), sender.port, sender.address),
    };
    const crowding = this.responder.calls.size < MAX_OPEN_CALLS ? undefined : CROWDED;
    this.responder.receive(frame, requester, this.onIdle === undefined ? crowding : SHUTTING_DOWN);
  }
}

function datagramOf(start: Buffer, content: FrameContent | undefined): Buffer {
  const pieces = content === undefined ? [start] : [start, content.payload.bytes, content.attachment];
  const size = pieces.reduce((sum, { length }) => sum + length, 0);
  if (size <= MAX_DATAGRAM_BYTES) return Buffer.concat(pieces, size);
  const cause = `the reply has ${size} bytes, and a datagram holds ${MAX_DATAGRAM_BYTES}`;
  throw new BridgeError(Code.ReplyUnwritable, cause, { fault: "gateway" });
}
