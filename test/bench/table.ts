// Tables in Markdown, as docs/performance.md has them.
export const printRow = (...cells) => console.log(`| ${cells.join(" | ")} |`.replaceAll("  ", " "));

export function printHead(...titles) {
  printRow(...titles);
  console.log(`|${"---|".repeat(titles.length)}`);
}

export const milliseconds = (value) => `${value.toFixed(value < 10 ? 1 : 0)} ms`;
export const time = (microseconds) =>
  microseconds < 1000 ? `${microseconds.toFixed(0)} µs` : milliseconds(microseconds / 1000);
export const count = (value) => Math.round(value).toLocaleString("en-US");
export const megabytes = (value) => `${value.toFixed(0)} MB`;

/** Ours over another's. A loss is in bold. */
export const ratio = (value) => (value >= 1.005 ? `**${value.toFixed(2)}**` : value.toFixed(2));
