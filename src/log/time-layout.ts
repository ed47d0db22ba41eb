const DEFAULT_LAYOUT = "2006-01-02 15:04:05.000";
const PARTS: RegExp = /2006|Jan|Mon|[Z-]07:?00|0[1-6]|15|PM|\.0+|\.9+/g;
const PER_MILLISECOND: Readonly<Record<string, number>> = { seconds: 1e-3, milliseconds: 1, nanoseconds: 1e6 };

/** Formats local time by a Go layout, or as a count of `seconds`, `milliseconds` or `nanoseconds`. */
export function formatTime(time: Date, layout: string = DEFAULT_LAYOUT): string | number {
  const scale = Object.hasOwn(PER_MILLISECOND, layout) ? PER_MILLISECOND[layout] : undefined;
  return scale === undefined ? layout.replace(PARTS, (part) => formatPart(part, time)) : time.getTime() * scale;
}

function formatPart(part: string, time: Date): string {
  const two = (value: number): string => String(value).padStart(2, "0");
  if (part.startsWith("."))
    return `.${String(time.getMilliseconds()).padStart(3, "0")}`.padEnd(part.length, "0").slice(0, part.length);
  if (part.includes("07")) {
    const minutes = -time.getTimezoneOffset();
    if (minutes === 0 && part.startsWith("Z")) return "Z";
    return `${minutes < 0 ? "-" : "+"}${two(Math.trunc(Math.abs(minutes) / 60))}${part.includes(":") ? ":" : ""}${two(Math.abs(minutes) % 60)}`;
  }
  const values: Record<string, string> = {
    "2006": String(time.getFullYear()),
    "06": two(time.getFullYear() % 100),
    "01": two(time.getMonth() + 1),
    "02": two(time.getDate()),
    "15": two(time.getHours()),
    "03": two(time.getHours() % 12 || 12),
    "04": two(time.getMinutes()),
    "05": two(time.getSeconds()),
    PM: time.getHours() < 12 ? "AM" : "PM",
    Mon: time.toDateString().slice(0, 3),
    Jan: time.toDateString().slice(4, 7),
  };
  return values[part] ?? part;
}
