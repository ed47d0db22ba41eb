import type { IncomingHttpHeaders } from "node:http";
import type { Envelope } from "../call.ts";
import { badRequest } from "../error.ts";
import { NO_BYTES } from "../payload.ts";
import { type HeaderFilter, metadataOfHeaders } from "./metadata.ts";

/** Reads the trpc-* request headers. */

const DYEING_FLAG = 0x01;
const MAX_UINT32 = 0xffff_ffff;
const MS_PER_GRPC_UNIT: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

export function envelopeOf(headers: IncomingHttpHeaders, filter: HeaderFilter): Envelope {
  const metadata = metadataOfHeaders(headers, filter);
  const dyeing = metadata.has("trpc-dyeing-key") ? DYEING_FLAG : 0;
  return {
    caller: String(headers["trpc-caller"] ?? ""),
    callee: String(headers["trpc-callee"] ?? ""),
    flags: (decimal("trpc-message-type", headers["trpc-message-type"]) | dyeing) >>> 0,
    oneWay: decimal("trpc-call-type", headers["trpc-call-type"]) === 1,
    metadata,
    attachment: NO_BYTES,
  };
}

/** The caller's budget in milliseconds, or 0 for none. */
export function timeoutOf(headers: IncomingHttpHeaders): number {
  const trpcMs = decimal("trpc-timeout", headers["trpc-timeout"]);
  const grpcTimeout = headers["grpc-timeout"];
  if (grpcTimeout === undefined) return trpcMs;
  const [, amount, unit = ""] = /^(\d{1,8})([HMSmun])$/.exec(String(grpcTimeout)) ?? [];
  if (amount === undefined) throw badRequest("the header grpc-timeout must be a number and a unit, such as 500m");
  const grpcMs = Math.max(1, Math.ceil(Number(amount) * (MS_PER_GRPC_UNIT[unit] ?? 1)));
  return Math.min(grpcMs, trpcMs || MAX_UINT32);
}

function decimal(name: string, value: string | string[] | undefined): number {
  if (value === undefined || value === "") return 0;
  if (/^\d{1,10}$/.test(String(value)) && Number(value) <= MAX_UINT32) return Number(value);
  throw badRequest(`the header ${name} must be a whole number from 0 to ${MAX_UINT32}`);
}
