/** What a caller's protocol can do. The gateway asks these, and never the protocol's name. */
export interface Capabilities {
  /** Requests are ordinary HTTP: REST rules and redirects apply to them, and any HTTP response can answer one. */
  readonly plainHttp: boolean;
  /** A request that names no known method can pass through to an HTTP backend as it came. */
  readonly relayable: boolean;
  /** A unary call is a stream of one message on the wire, so a request does not say which of the two it is. */
  readonly streamsEveryCall: boolean;
  /** Every header of a request is metadata, since no browser has added its own. */
  readonly headersAreMetadata: boolean;
  /** How JSON is written for its callers, unless the configuration says otherwise. */
  readonly jsonPreset: "trpc" | "standard";
  /** Set if browsers speak it: the reply headers that a page of another origin needs to read. */
  readonly exposedHeaders?: readonly string[];
  /** The parameters of the query fill the request together with those of a multipart body. */
  readonly multipartTakesQuery?: boolean;
  /** Set if a unary reply's trailers travel as headers, whose names then start with this. */
  readonly trailerPrefix?: string;
}

/** What holds for a protocol that declares nothing. */
export const DEFAULT_CAPABILITIES: Capabilities = {
  plainHttp: false,
  relayable: false,
  streamsEveryCall: false,
  headersAreMetadata: false,
  jsonPreset: "trpc",
};

export function capabilitiesOf({ capabilities }: { readonly capabilities?: Capabilities }): Capabilities {
  return capabilities ?? DEFAULT_CAPABILITIES;
}
