import type { Call, Envelope, Headers, MessageStream, Peer } from "../../core/call.ts";
import { type Capabilities, DEFAULT_CAPABILITIES } from "../../core/capabilities.ts";
import type { Format } from "../../core/format.ts";
import { recordOf } from "../../core/header-lines.ts";
import { Lifetime } from "../../core/lifetime.ts";
import type { Metadata } from "../../core/metadata.ts";
import type { Message } from "../../core/payload.ts";
import type { RefusedRequest } from "../../core/protocol.ts";
import { cleanPath } from "../http/path.ts";

/** What a backend may read as another path than the router does. Any other name is passed on to the letter. */
const NEEDS_CLEANING: RegExp = /%|\/[/.]/;
const NO_HEADERS: Headers = recordOf([]);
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

  get headers(): Headers {
    this.knownHeaders ??= headersOf(this.envelope.metadata);
    return this.knownHeaders;
  }

  abstract message(): Message | Promise<Message>;
  abstract messages(): MessageStream;
}

/** What is known of a request that is refused. `head` is undefined if it could not be read. */
export function refusedRequest(
  head: { readonly func: string; readonly metadata: Metadata | undefined } | undefined,
  peer: Peer,
): RefusedRequest {
  return {
    protocol: "trpc",
    peer,
    path: head?.func ?? "",
    verb: "POST",
    headers: head?.metadata === undefined ? NO_HEADERS : headersOf(head.metadata),
  };
}

/** Metadata by lower-case key. As from Node's HTTP parser, each character of a value is one byte. */
function headersOf(metadata: Metadata): Headers {
  const headers = recordOf([]);
  for (const [key, value] of metadata) headers[key.toLowerCase()] = value.toString("latin1");
  return headers;
}
