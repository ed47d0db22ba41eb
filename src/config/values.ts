import type { Address } from "../../codecs/core/index.ts";

/** The small notations that flags and files share. Each parser gives undefined for text that does not fit. */

const BYTES_PER_UNIT: Readonly<Record<string, number>> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };
const MS_PER_UNIT: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
/** What a timer can hold: almost 25 days. */
const LONGEST_MS: number = 2 ** 31 - 1;

/** `host:port`, `[::1]:port`, or with `defaultHost` also `:port` and `port`. */
export function parseAddress(text: string, defaultHost?: string): Address | undefined {
  const [, bracketed, plain, digits] = /^(?:(?:\[([^\]]+)\]|([^\s:/[\]]*)):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = bracketed || plain || defaultHost;
  return digits === undefined || host === undefined || Number(digits) > 65_535
    ? undefined
    : { host, port: Number(digits) };
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1)$/i.test(host);
}

/** `512`, `64K`, `1.5MiB`; in powers of 1024. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  return amount === undefined ? undefined : Math.floor(Number(amount) * (BYTES_PER_UNIT[unit.toLowerCase()] ?? 1));
}

/** Milliseconds, a number with `ms`, `s`, `m` or `h`, or several of those, as in Go's `1m30s`. */
export function parseMilliseconds(text: string): number | undefined {
  const time = text.trim().replaceAll("_", "");
  if (!/^(\d+(\.\d+)?|(\d+(\.\d+)?\s*(ms|s|m|h)){1,4})$/.test(time)) return undefined;
  let ms = 0;
  for (const [, amount, unit = "ms"] of time.matchAll(/([\d.]+)\s*([a-z]+)?/g))
    ms += Number(amount) * (MS_PER_UNIT[unit] ?? 1);
  return ms <= LONGEST_MS ? Math.ceil(ms) : undefined;
}
