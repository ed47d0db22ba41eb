import type { Envelope, Headers } from "../../core/call.ts";
import { badRequest } from "../../core/error.ts";
import { NO_BYTES } from "../../core/payload.ts";
import type { HttpWire } from "../../transport/http-wire.ts";
import { percentEncodeUnprintable } from "../../util/percent.ts";
import type { HeaderFilter } from "./header-filter.ts";
import { metadataOfHeaders } from "./metadata.ts";

/** The trpc-* request headers. With `lenient`, as in Go, a malformed number is 0 and no call is one-way. */

export const DYEING_FLAG = 0x01;
const MAX_UINT32 = 0xffff_ffff;
const MS_PER_GRPC_UNIT: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

export function envelopeOf({ headers, rawHeaders, peer }: HttpWire, filter: HeaderFilter, lenient: boolean): Envelope {
  const metadata = metadataOfHeaders(headers, filter, peer.isTrustedProxy, rawHeaders);
  const dyeing = metadata.has("trpc-dyeing-key") ? DYEING_FLAG : 0;
  return {
    caller: String(headers["trpc-caller"] ?? ""),
    callee: String(headers["trpc-callee"] ?? ""),
    flags: (decimal("trpc-message-type", headers["trpc-message-type"], lenient) | dyeing) >>> 0,
    oneWay: !lenient && decimal("trpc-call-type", headers["trpc-call-type"], lenient) === 1,
    metadata,
    attachment: NO_BYTES,
  };
}

/** All of the envelope but its metadata. */
export function envelopeHeaders(envelope: Envelope): string[] {
  const headers = nameHeaders(envelope);
  return envelope.flags === 0 ? headers : [...headers, "trpc-message-type", String(envelope.flags)];
}

export function nameHeaders({ caller, callee }: Pick<Envelope, "caller" | "callee">): string[] {
  return ["trpc-caller", percentEncodeUnprintable(caller), "trpc-callee", percentEncodeUnprintable(callee)];
}

/** The caller's budget in milliseconds, in whichever protocol's header; 0 for none. */
export function timeoutOf(headers: Headers, lenient: boolean): number {
  const trpcMs = decimal("trpc-timeout", headers["trpc-timeout"], lenient);
  const otherMs = grpcTimeout(headers["grpc-timeout"], lenient) || connectTimeout(headers["connect-timeout-ms"]);
  return otherMs === 0 ? trpcMs : Math.min(otherMs, trpcMs || MAX_UINT32);
}

function grpcTimeout(value: Headers[string], lenient: boolean): number {
  if (value === undefined) return 0;
  const [, amount, unit = ""] = /^(\d{1,8})([HMSmun])$/.exec(String(value)) ?? [];
  if (amount !== undefined) return Math.max(1, Math.ceil(Number(amount) * (MS_PER_GRPC_UNIT[unit] ?? 1)));
  if (lenient) return 0;
  throw badRequest("the header grpc-timeout must be a number and a unit, such as 500m");
}

function connectTimeout(value: Headers[string]): number {
  if (value === undefined) return 0;
  if (/^\d{1,10}$/.test(String(value))) return Math.max(1, Number(value));
  throw badRequest("the header connect-timeout-ms must be a whole number of at most 10 digits");
}

function decimal(name: string, value: Headers[string], lenient: boolean): number {
  if (value === undefined || value === "") return 0;
  if (/^\d{1,10}$/.test(String(value)) && Number(value) <= MAX_UINT32) return Number(value);
  if (lenient) return 0;
  throw badRequest(`the header ${name} must be a whole number from 0 to ${MAX_UINT32}`);
}
