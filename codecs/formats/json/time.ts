/** The text forms of Timestamp and Duration. */

export interface Time {
  readonly seconds: number;
  readonly nanos: number;
}

const TIMESTAMP: RegExp = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(?:Z|([+-])([01]\d|2[0-3]):([0-5]\d))$/;
const DURATION: RegExp = /^(-?)(\d{1,12})(?:\.(\d{1,9}))?s$/;
/** The years 1 to 9999. */
const FIRST_SECOND = -62_135_596_800;
const LAST_SECOND = 253_402_300_799;
/** 10,000 years. */
const LONGEST_DURATION_SECONDS = 315_576_000_000;
const NANOS_PER_SECOND = 1e9;

export function parseTimestamp(text: string): Time | undefined {
  const [, dateTime, fraction = "", sign, hours = "0", minutes = "0"] = TIMESTAMP.exec(text) ?? [];
  const local = Date.parse(`${dateTime}Z`) / 1000;
  // Date.parse rolls 30 February and 24:00 over into the next day.
  if (Number.isNaN(local) || dateTimeOf(local) !== dateTime) return undefined;
  const seconds = local - (sign === "-" ? -60 : 60) * (Number(hours) * 60 + Number(minutes));
  return seconds < FIRST_SECOND || seconds > LAST_SECOND ? undefined : { seconds, nanos: nanosOf(fraction) };
}

export function formatTimestamp({ seconds, nanos }: Time): string | undefined {
  if (seconds < FIRST_SECOND || seconds > LAST_SECOND || nanos < 0 || nanos >= NANOS_PER_SECOND) return undefined;
  return `${dateTimeOf(seconds)}${fractionOf(nanos)}Z`;
}

export function parseDuration(text: string): Time | undefined {
  const [, minus, whole, fraction = ""] = DURATION.exec(text) ?? [];
  if (whole === undefined || Number(whole) > LONGEST_DURATION_SECONDS) return undefined;
  const sign = minus ? -1 : 1;
  return { seconds: sign * Number(whole), nanos: sign * nanosOf(fraction) };
}

export function formatDuration({ seconds, nanos }: Time): string | undefined {
  if (Math.abs(seconds) > LONGEST_DURATION_SECONDS || Math.abs(nanos) >= NANOS_PER_SECOND || seconds * nanos < 0)
    return undefined;
  return `${seconds < 0 || nanos < 0 ? "-" : ""}${Math.abs(seconds)}${fractionOf(Math.abs(nanos))}s`;
}

function dateTimeOf(seconds: number): string {
  return new Date(seconds * 1000).toISOString().slice(0, 19);
}

function nanosOf(fraction: string): number {
  return Number(fraction.padEnd(9, "0"));
}

/** The fraction of a second, with 0, 3, 6 or 9 digits. */
function fractionOf(nanos: number): string {
  if (nanos === 0) return "";
  const digits = nanos % 1e6 === 0 ? 3 : nanos % 1e3 === 0 ? 6 : 9;
  return `.${String(nanos).padStart(9, "0").slice(0, digits)}`;
}
