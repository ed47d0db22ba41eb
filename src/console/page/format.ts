const THREE_DIGITS: Intl.NumberFormat = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 3,
  notation: "compact",
});

export function whole(number: number): string {
  return number.toLocaleString("en");
}

export function counted(count: number, noun: string): string {
  return `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function rounded(number: number): string {
  return THREE_DIGITS.format(number < 1 ? Number(number.toFixed(2)) : number);
}

export function percent(share: number): string {
  return `${rounded(share * 100)}%`;
}

export function duration(ms: number): string {
  return ms < 999.5 ? `${rounded(ms)} ms` : `${rounded(ms / 1000)} s`;
}

export function size(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 999_500 ? `${rounded(bytes / 1e3)} kB` : `${rounded(bytes / 1e6)} MB`;
}

export function clock(time: number): string {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString()} `;
  return day + date.toLocaleTimeString("en", { hourCycle: "h23" });
}

/** The lines of a text that are not blank. */
export function linesOf(text: string): string[] {
  return text.split("\n").filter((line) => line.trim() !== "");
}
