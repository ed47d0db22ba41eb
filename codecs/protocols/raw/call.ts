import {
  type Call,
  type Envelope,
  type Handler,
  type Headers,
  type MessageStream,
  NO_ENVELOPE,
  type Peer,
} from "../../core/call.ts";
import { unsupported } from "../../core/error.ts";
import type { Format } from "../../core/format.ts";
import { Lifetime } from "../../core/lifetime.ts";
import type { Network } from "../../core/network.ts";
import type { Message } from "../../core/payload.ts";
import { rawSerializer } from "../../formats/raw.ts";
import type { Queue } from "../../util/queue.ts";

const RAW: Format = { serializer: rawSerializer, compressor: undefined };

/**
 * A connection or a UDP flow, as a stream whose messages are its chunks or datagrams. It looks like a
 * CONNECT to its server name and port, so routes, plugins and metrics need to know nothing more.
 */
export class RawCall implements Call {
  readonly mode: Call["mode"] = "stream";
  readonly verb: string = "CONNECT";
  readonly query: string = "";
  readonly http: undefined = undefined;
  readonly envelope: Envelope = NO_ENVELOPE;
  readonly accepts: Format = RAW;
  readonly streamAccepts: Format = RAW;
  readonly lifetime: Lifetime = new Lifetime();
  readonly protocol: string;
  readonly raw: Network;
  readonly peer: Peer;
  readonly host: string;
  /** Gives `hash_key` the caller's address to pin by. */
  readonly headers: Headers;
  path: string;
  routeId: string = "";
  upstreamMs: number = 0;
  private readonly incoming: Queue<Message>;

  constructor(raw: Network, peer: Peer, incoming: Queue<Message>) {
    this.protocol = peer.secure ? "tls" : raw;
    this.raw = raw;
    this.peer = peer;
    this.host = peer.serverName;
    this.headers = { "x-real-ip": peer.address };
    this.path = `${peer.serverName}:${peer.listenerPort}`;
    this.incoming = incoming;
    this.lifetime.onAbort(incoming);
  }

  message(): never {
    throw unsupported(`${this.protocol} carries bytes, not a message`);
  }

  messages(): MessageStream {
    return { serializer: rawSerializer, messages: this.incoming };
  }

  /** What the backend sends. Any other answer, such as a plugin's own, has no form here and counts as a refusal. */
  async open(handler: Handler): Promise<AsyncIterable<Message>> {
    const reply = await handler(this);
    if (reply.kind !== "stream") throw unsupported(`${this.protocol} carries bytes, not a response`);
    return reply.messages;
  }
}
