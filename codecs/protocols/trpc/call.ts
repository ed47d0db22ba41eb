import type { Call, Envelope, Headers, MessageStream, Peer } from "../../core/call.ts";
import { type Capabilities, DEFAULT_CAPABILITIES } from "../../core/capabilities.ts";
import type { Format } from "../../core/format.ts";
import { Lifetime } from "../../core/lifetime.ts";
import type { Message } from "../../core/payload.ts";
import { cleanPath } from "../http/path.ts";

/** What a backend may read as another path than the router does. Any other name is passed on to the letter. */
const NEEDS_CLEANING: RegExp = /%|\/[/.]/;
const CAPABILITIES: Capabilities = { ...DEFAULT_CAPABILITIES, headersAreMetadata: true };

/** What the unary calls and the streams of a tRPC listener share. */
export abstract class TrpcCall implements Call {
  abstract readonly mode: Call["mode"];
  readonly protocol: string = "trpc";
  readonly capabilities: Capabilities = CAPABILITIES;
  readonly verb: string = "POST";
  readonly query: string = "";
  readonly http: undefined = undefined;
  path: string;
  readonly peer: Peer;
  readonly envelope: Envelope;
  readonly accepts: Format;
  readonly lifetime: Lifetime = new Lifetime();
  routeId: string = "";
  upstreamMs: number = 0;
  private knownHeaders: Headers | undefined = undefined;

  constructor(func: string, envelope: Envelope, format: Format, peer: Peer) {
    this.path = NEEDS_CLEANING.test(func) && func.startsWith("/") ? cleanPath(func) : func;
    this.envelope = envelope;
    this.accepts = format;
    this.peer = peer;
  }

  get host(): string {
    return this.envelope.callee.toLowerCase();
  }

  get streamAccepts(): Format {
    return this.accepts;
  }

  /** As from Node's HTTP parser, each character is one byte. */
  get headers(): Headers {
    this.knownHeaders ??= Object.setPrototypeOf(
      Object.fromEntries(
        [...this.envelope.metadata].map(([key, value]) => [key.toLowerCase(), value.toString("latin1")]),
      ),
      null,
    );
    return this.knownHeaders ?? {};
  }

  abstract message(): Message | Promise<Message>;
  abstract messages(): MessageStream;
}
