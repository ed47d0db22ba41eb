import type { Dialect, DialectCodec, DialectExchange, DialectHead } from "../../core/dialect.ts";
import { ConnectStreamCodec } from "./stream-codec.ts";
import { ConnectUnaryCodec, TRAILER_PREFIX } from "./unary-codec.ts";

export const connectDialect: Dialect = {
  name: "connect",
  capabilities: {
    relayable: true,
    jsonPreset: "standard",
    trailerPrefix: TRAILER_PREFIX,
    exposedHeaders: [
      ...["connect-content-encoding", "trpc-trans-info"],
      ...["trailer-trpc-trans-info", "trailer-trpc-ret", "trailer-trpc-func-ret"],
    ],
  },
  /** A unary POST that does not name Connect is a plain one, which differs only in its JSON preset and its errors. */
  matches: (head: DialectHead): boolean =>
    head.headers["connect-protocol-version"] !== undefined ||
    streamSubtypeOf(head) !== undefined ||
    (head.verb === "GET" && /(?:^|&)connect=v1(?:&|$)/.test(head.query)),
  open(exchange: DialectExchange): DialectCodec {
    const subtype = streamSubtypeOf(exchange);
    return subtype === undefined ? new ConnectUnaryCodec(exchange) : new ConnectStreamCodec(exchange, subtype);
  },
};

function streamSubtypeOf({ headers }: DialectHead): string | undefined {
  const sent = headers["content-type"];
  return typeof sent === "string" && sent.startsWith("application/c")
    ? /^application\/connect\+([\w.-]+)/.exec(sent)?.[1]
    : undefined;
}
