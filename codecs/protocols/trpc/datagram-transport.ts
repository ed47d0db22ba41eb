import type { StreamReply, UnaryReply } from "../../core/call.ts";
import { backendFailure, backendOverloaded, messageOf, requestTooLarge, unsupported } from "../../core/error.ts";
import type { Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import type { ConnectOptions, Context, Outbound, Transport } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { formatAddress } from "../../transport/net/address.ts";
import { dialDatagrams, MAX_DATAGRAM_BYTES } from "../../transport/net/datagram.ts";
import { frameOfDatagram } from "./frame.ts";
import { blamingSnappy, oneWayReply, replyOf, unwritableRequest } from "./reply.ts";
import { decodeResponseHead, encodeRequestStart, RequestNames } from "./unary.ts";

const DEFAULT_MAX_SOCKETS = 4096;
/** The time limit of a call with no deadline, which would wait for good for a datagram that was lost. */
const LONGEST_WAIT_MS = 30_000;

/**
 * Unary tRPC over UDP. Each call has a socket of its own, as in Go, so that the system's word of a
 * closed port reaches the very call that met it, and replies cannot overflow a shared buffer.
 */
export class DatagramTransport implements Transport {
  private readonly options: ConnectOptions;
  private readonly context: Context;
  private open: number = 0;
  private lastId: number = 0;

  constructor(options: ConnectOptions, context: Context) {
    this.options = options;
    this.context = context;
  }

  async unary(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply> {
    if (this.open >= (this.options.maxConnections ?? DEFAULT_MAX_SOCKETS)) throw backendOverloaded();
    if (lifetime.deadline === Number.POSITIVE_INFINITY) lifetime.limit(LONGEST_WAIT_MS, Code.Timeout);
    this.open++;
    try {
      return await blamingSnappy(request, this.exchange(lifetime, outbound, request));
    } finally {
      this.open--;
    }
  }

  stream(_: Lifetime, { path }: Outbound): Promise<StreamReply> {
    return Promise.reject(unsupported(`${path} needs a stream, and its backend speaks tRPC over UDP`));
  }

  close(): void {
    // No socket outlives its call.
  }

  private async exchange(lifetime: Lifetime, outbound: Outbound, request: Message): Promise<UnaryReply> {
    const { address, maxReplyBytes } = this.options;
    const { envelope } = outbound;
    const id = (this.lastId % 2 ** 30) + 1;
    this.lastId = id;
    const datagram = datagramOf(id, lifetime, outbound, request);
    const socket = await dialDatagrams(address);
    return new Promise<UnaryReply>((resolve, reject) => {
      const unsent = (error: Error): void =>
        reject(backendFailure(Code.ConnectFailed, formatAddress(address), messageOf(error), true));
      lifetime.onAbort({ abort: reject });
      if (lifetime.reason !== undefined) return;
      socket.on("error", unsent).on("message", (received) => {
        try {
          const frame = frameOfDatagram(received, maxReplyBytes);
          const head = decodeResponseHead(frame);
          // Any other is late, and was meant for a call that had this port before.
          if (head.id !== id) return;
          const reply = replyOf(frame, head, envelope.metadata, maxReplyBytes, this.context.formats);
          if (reply instanceof Error) reject(reply);
          else resolve(reply);
        } catch (thrown) {
          reject(backendFailure(Code.FrameUnreadable, formatAddress(address), messageOf(thrown), false));
        }
      });
      socket.send(datagram, (error) => (error ? unsent(error) : envelope.oneWay && resolve(oneWayReply(request))));
    }).finally(() => socket.close());
  }
}

function datagramOf(id: number, lifetime: Lifetime, outbound: Outbound, request: Message): Buffer {
  const { envelope } = outbound;
  let start: Buffer;
  try {
    start = encodeRequestStart(id, lifetime.remainingMs(), new RequestNames(outbound), envelope, request);
  } catch (thrown) {
    throw unwritableRequest(thrown);
  }
  const size = start.length + request.bytes.length + envelope.attachment.length;
  if (size <= MAX_DATAGRAM_BYTES) return Buffer.concat([start, request.bytes, envelope.attachment], size);
  throw requestTooLarge(`the request has ${size} bytes, and a datagram to its backend holds ${MAX_DATAGRAM_BYTES}`);
}
