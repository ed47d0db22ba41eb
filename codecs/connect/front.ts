import type { Dialect } from "../http/call.ts";
import { ConnectStreamCall } from "./stream-call.ts";
import { ConnectUnaryCall } from "./unary-call.ts";

/** A unary POST that does not name Connect is a plain one, which differs only in its JSON preset and its errors. */
export const connectDialect: Dialect = (wire, site) => {
  const { headers, verb, url } = wire;
  const sent = headers["content-type"];
  const subtype =
    typeof sent === "string" && sent.startsWith("application/c")
      ? /^application\/connect\+([\w.-]+)/.exec(sent)?.[1]
      : undefined;
  if (subtype !== undefined) return new ConnectStreamCall(wire, site, subtype);
  const isUnary =
    headers["connect-protocol-version"] !== undefined || (verb === "GET" && /[?&]connect=v1(&|$)/.test(url));
  return isUnary ? new ConnectUnaryCall(wire, site) : undefined;
};
