import type { Address } from "../../codecs/protocol.ts";

/** The small notations that flags and files share. Each parser gives undefined for text that does not fit. */

const BYTES_PER_UNIT: Readonly<Record<string, number>> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };

/** `host:port`, `[::1]:port`, or with `defaultHost` also `:port` and `port`. */
export function parseAddress(text: string, defaultHost?: string): Address | undefined {
  const [, bracketed, plain, digits] = /^(?:(?:\[([^\]]+)\]|([^\s:/[\]]*)):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = bracketed || plain || defaultHost;
  return digits === undefined || host === undefined || Number(digits) > 65_535
    ? undefined
    : { host, port: Number(digits) };
}

/** `512`, `64K`, `1.5MiB`; in powers of 1024. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  return amount === undefined ? undefined : Math.floor(Number(amount) * (BYTES_PER_UNIT[unit.toLowerCase()] ?? 1));
}
