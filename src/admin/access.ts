import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { hostname } from "node:os";
import type { AdminPlan } from "../config/admin.ts";
import { isLoopback } from "../config/values.ts";

/** Why a request to the admin port is refused. */
export interface Denial {
  readonly status: 401 | 403;
  readonly message: string;
}

/**
 * Refuses a request that a foreign web page has made a browser send. The page shows in Origin; or, if it has pointed its
 * own name at our address, in Host.
 */
export function crossOriginDenial({ headers }: IncomingMessage, plan: AdminPlan): Denial | undefined {
  const host = headers.host?.toLowerCase() ?? "";
  if (!isOurs(/^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(host)?.slice(1).find(Boolean) ?? "", plan))
    return { status: 403, message: "the Host header does not name this gateway; add the name to server.admin.hosts" };
  const isForeignOrigin =
    headers.origin !== undefined && headers.origin.toLowerCase().replace(/^https?:\/\//, "") !== host;
  // A GET that a page embeds has no Origin. A link to the console is harmless.
  const isEmbedded =
    /^(cross|same)-site$/.test(String(headers["sec-fetch-site"])) && headers["sec-fetch-dest"] !== "document";
  return isForeignOrigin || isEmbedded
    ? { status: 403, message: "requests from other origins are refused" }
    : undefined;
}

export function tokenDenial({ headers }: IncomingMessage, { token }: AdminPlan): Denial | undefined {
  if (token === undefined) return undefined;
  const given = /^bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1];
  if (given === undefined) return { status: 401, message: "send the admin token, as in Authorization: Bearer TOKEN" };
  return timingSafeEqual(digestOf(given), digestOf(token)) ? undefined : { status: 401, message: "the token is wrong" };
}

function isOurs(name: string, { token, hosts, address }: AdminPlan): boolean {
  if (isLoopback(name) || hosts.includes(name)) return true;
  return (
    token !== undefined && (isIP(name) !== 0 || [hostname(), address.host].some((own) => own.toLowerCase() === name))
  );
}

/** Digests have one length, as a comparison in constant time needs. */
function digestOf(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}
