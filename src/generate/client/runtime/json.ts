import { RpcError } from "./error.ts";
import { rpcUnreadable } from "./failures.ts";

/**
 * The members of each type that are floating-point numbers or lead to some. JSON has no NaN or Infinity, so
 * those arrive as strings. A value is `number` or another type's name, after a `*` for a list or a map.
 */
export type RpcFloats = Readonly<Record<string, Readonly<Record<string, string>>>>;

export function rpcStringify(message: unknown): string {
  return JSON.stringify(message, function (this: Record<string, unknown>, key: string, value: unknown): unknown {
    // The value is read from its holder, since a Buffer's toJSON has made an object of it by now.
    const original = this[key];
    if (original instanceof Uint8Array) return btoa(Array.from(original, (byte) => String.fromCharCode(byte)).join(""));
    // Left alone, these would become null, which stands for an unset field.
    if (original instanceof Date) return original.toISOString();
    return typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? String(value) : value;
  });
}

export function rpcParse(json: string, type: string | undefined, floats: RpcFloats): unknown {
  try {
    const reply: unknown = JSON.parse(json);
    return type !== undefined && /(NaN|Infinity)"/.test(json) ? rpcWithNumbers(reply, type, floats) : reply;
  } catch {
    throw new RpcError(rpcUnreadable(json));
  }
}

function rpcWithNumbers(value: unknown, type: string, floats: RpcFloats): unknown {
  if (typeof value !== "object" || value === null) return typeof value === "string" ? Number(value) : value;
  const types = new Map(Object.entries(floats[type] ?? {}));
  for (const [key, member] of Object.entries(value)) {
    const memberType = type.startsWith("*") ? type.slice(1) : types.get(key);
    if (memberType !== undefined)
      Object.defineProperty(value, key, { value: rpcWithNumbers(member, memberType, floats) });
  }
  return value;
}
