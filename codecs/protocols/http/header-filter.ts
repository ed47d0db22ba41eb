import { memo } from "../../util/memo.ts";

/** Which headers are metadata, and which metadata may be headers. */

export const DEFAULT_FORWARD_HEADERS: readonly string[] = ["authorization", "x-*", "app-*", "*-bin"];
const ALWAYS_FORWARDED: readonly string[] = [
  "traceparent",
  "tracestate",
  "baggage",
  "b3",
  "x-b3-*",
  "uber-trace-id",
  "grpc-trace-bin",
  "trpc-dyeing-key",
  "trpc-env",
];
/** The names that no list can make metadata, each kind with the reason. */
const RESERVED: readonly (readonly [names: RegExp, reason: string])[] = [
  [
    /^(?::.*|connection|keep-alive|te|trailer|transfer-encoding|upgrade|http2-settings|host|expect|proxy-(?:connection|authenticate|authorization))$/,
    "it belongs to one connection, and ends there",
  ],
  [
    /^(?:content-(?:type|length|encoding)|accept-encoding|(?:grpc|connect)-accept-encoding|grpc-(?:encoding|message-type)|connect-content-encoding)$/,
    "it describes a body's format, which the gateway sets on each side",
  ],
  [
    /^(?:grpc-(?:timeout|status|message)|connect-(?:protocol-version|timeout-ms)|trpc-(?:version|call-type|request-id|timeout|caller|callee|message-type|trans-info|ret|func-ret|error-msg))$/,
    "it is part of a protocol, which the gateway reads and writes itself",
  ],
];
const HEADER_NAME: RegExp = /^[0-9a-z_.-]+$/;

/** Why a lower-case name can never cross as metadata. Undefined if it can. */
export function whyReserved(name: string): string | undefined {
  return RESERVED.find(([names]) => names.test(name))?.[1];
}

/** Whether metadata with this lower-case key can be written as a header in every protocol. */
export function isMetadataName(name: string): boolean {
  return HEADER_NAME.test(name);
}

export class HeaderFilter {
  /** Takes a lower-case name. */
  readonly allows: (name: string) => boolean;

  /** In a pattern, `*` stands for any text. */
  constructor(
    patterns: readonly string[],
    { always = ALWAYS_FORWARDED, except }: { readonly always?: readonly string[]; readonly except?: string } = {},
  ) {
    const sources = [...always, ...patterns].map((pattern) =>
      pattern
        .toLowerCase()
        .replace(/[^\w*-]/g, "\\$&")
        .replaceAll("*", ".*"),
    );
    const allowed = new RegExp(`^(?:${sources.join("|") || "(?!)"})$`);
    this.allows = memo((name) => name !== except && allowed.test(name) && whyReserved(name) === undefined);
  }
}

export const EVERY_HEADER: HeaderFilter = new HeaderFilter(["*"]);

/** The filter for a list of `forward_headers`, which always lets trace headers pass. */
export const forwardFilterOf: (patterns: readonly string[]) => HeaderFilter = cached((list) => new HeaderFilter(list));

/** The filter for a list of `reply_headers`. */
export const replyFilterOf: (patterns: readonly string[]) => HeaderFilter = cached(
  (list) => new HeaderFilter(list, { always: [] }),
);

function cached(make: (patterns: readonly string[]) => HeaderFilter): (patterns: readonly string[]) => HeaderFilter {
  const filters = new WeakMap<readonly string[], HeaderFilter>();
  return (patterns) => {
    const known = filters.get(patterns);
    if (known !== undefined) return known;
    const filter = make(patterns);
    filters.set(patterns, filter);
    return filter;
  };
}
