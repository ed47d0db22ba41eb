import type { Address } from "../../codecs/core/index.ts";

/** The small notations that flags and files share. Each parser gives undefined for text that does not fit. */

const BYTES_PER_UNIT: Readonly<Record<string, number>> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };
const MS_PER_UNIT: ReadonlyMap<string, number> = new Map(
  (
    [
      [1e-6, "ns"],
      [1e-3, "us µs μs"],
      [1, "ms msec msecs milli millis millisecond milliseconds"],
      [1000, "s sec secs second seconds"],
      [60_000, "m min mins minute minutes"],
      [3_600_000, "h hr hrs hour hours"],
      [86_400_000, "d day days"],
      [604_800_000, "w week weeks"],
    ] as const
  ).flatMap(([ms, names]) => names.split(" ").map((name): [string, number] => [name, ms])),
);
const AMOUNT_AND_UNIT: RegExp = /(\d+(?:\.\d+)?|\.\d+)\s*(\p{L}+)\s*/gu;
/** What a timer can hold: almost 25 days. */
const LONGEST_MS: number = 2 ** 31 - 1;

/** `host:port`, `[::1]:port`, or with `defaultHost` also `:port`, `port` and `*:port`. */
export function parseAddress(text: string, defaultHost?: string): Address | undefined {
  const [, bracketed, plain, digits] = /^(?:(?:\[([^\]]+)\]|([^\s:/[\]]*)):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = bracketed || (plain === "*" ? defaultHost && "0.0.0.0" : plain) || defaultHost;
  return digits === undefined || host === undefined || Number(digits) > 65_535
    ? undefined
    : { host, port: Number(digits) };
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1)$/i.test(host);
}

/** `512`, `64K`, `1.5MiB`, `2 megabytes`; in powers of 1024. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ""] =
    /^(\d+(?:\.\d+)?|\.\d+)\s*([kmgt]i?|kilo|mega|giga|tera)?(?:b|bytes?)?$/i.exec(text.trim().replaceAll("_", "")) ??
    [];
  return amount === undefined
    ? undefined
    : Math.floor(Number(amount) * (BYTES_PER_UNIT[unit.charAt(0).toLowerCase()] ?? 1));
}

/** Milliseconds, or a time as `parseDuration` takes it, within what a timer can hold. */
export function parseMilliseconds(text: string): number | undefined {
  const ms = parseDuration(text, 1);
  return ms !== undefined && ms <= LONGEST_MS ? Math.ceil(ms) : undefined;
}

/** The milliseconds of `5s`, `2 min` or Go's `1m30s`. A bare number counts in steps of `bareMs`. */
export function parseDuration(text: string, bareMs: number): number | undefined {
  const time = text.trim().replaceAll("_", "").toLowerCase();
  if (/^\d+(\.\d+)?$/.test(time)) return Number(time) * bareMs;
  if (time === "" || time.length > 64 || time.replace(AMOUNT_AND_UNIT, "") !== "") return undefined;
  let ms = 0;
  for (const [, amount, unit = ""] of time.matchAll(AMOUNT_AND_UNIT))
    ms += Number(amount) * (MS_PER_UNIT.get(unit) ?? Number.NaN);
  // Rounded, since 1.1 times 1000 is a little more than 1100.
  return Number.isNaN(ms) ? undefined : Number(ms.toPrecision(12));
}

/** A boolean, also in YAML 1.1's spellings, as Go takes them, and as variables of the environment have it. */
export function parseFlag(text: string): boolean | undefined {
  const word = text.trim();
  return /^(true|yes|y|on|1)$/i.test(word) ? true : /^(false|no|n|off|0)$/i.test(word) ? false : undefined;
}

/** A share from 0 to 1, as `0.1` or `10%`. */
export function parseRatio(text: string): number | undefined {
  const [, amount = "", percent] = /^(.*?)\s*(%)?$/s.exec(text.trim()) ?? [];
  const ratio = Number(amount || Number.NaN) / (percent ? 100 : 1);
  return ratio >= 0 && ratio <= 1 ? ratio : undefined;
}

/** What two spellings of one keyword have in common: `round-robin`, `RoundRobin` and `ROUND_ROBIN` are the same. */
export function keywordOf(text: string): string {
  return text.toLowerCase().replace(/[\s_-]/g, "");
}

/** The scheme in lower case, or "" if there is none, and what follows it without a final slash. */
export function splitScheme(text: string): [scheme: string, rest: string] {
  const [, scheme, rest = ""] = /^([a-z][\w+.-]*):\/\/(.*?)\/?$/is.exec(text.trim()) ?? [];
  return scheme === undefined ? ["", text.trim()] : [scheme.toLowerCase(), rest];
}
