import { type HttpReply, httpReply, pairsOf, without } from "../../../codecs/core/index.ts";
import type { CallContext } from "../context.ts";

/** The requests that RFC 9110 has an intermediary answer itself. */

/** A TRACE is echoed with these headers alone, since any other may hold a secret of the caller's or of a proxy's. */
const ECHOED: ReadonlySet<string> = new Set(["host", "max-forwards", "via", "user-agent", "accept"]);
const MOST_FORWARDS: number = 2 ** 31 - 1;

/** The answer to `OPTIONS *`, which asks about this server and names nothing that a route could take. */
export function serverOptions(): HttpReply {
  return httpReply(200, ["content-length", "0"]);
}

/** Takes one off the Max-Forwards of an OPTIONS or a TRACE that is to pass through. At 0, this gives the answer. */
export function countHop(context: CallContext): HttpReply | undefined {
  const { verb } = context;
  if (verb !== "OPTIONS" && verb !== "TRACE") return undefined;
  const written = String(context.headers["max-forwards"]);
  if (!/^\d+$/.test(written)) return undefined;
  if (Number(written) === 0) return verb === "OPTIONS" ? serverOptions() : echoOf(context);
  context.edits.set("max-forwards", String(Math.min(Number(written) - 1, MOST_FORWARDS)));
  return undefined;
}

function echoOf({ downstream: { http, headerLines = [] } }: CallContext): HttpReply {
  const lines = pairsOf(without(headerLines, (name) => !ECHOED.has(name))).map((pair) => `${pair.join(": ")}\r\n`);
  const body = Buffer.from(`TRACE ${http?.url} ${http?.version}\r\n${lines.join("")}\r\n`, "latin1");
  const headers = ["content-type", "message/http", "x-content-type-options", "nosniff"];
  return httpReply(200, [...headers, "content-length", String(body.length)], body);
}
