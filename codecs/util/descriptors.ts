import { closeSync, openSync } from "node:fs";
import { devNull } from "node:os";

/** Whether a failure's text says that the process or the system has run out of file descriptors. */
export function isDescriptorShortage(cause: string): boolean {
  return /\bE[MN]FILE\b/.test(cause);
}

/** Throws unless so many file descriptors are free. */
export function needDescriptors(count: number): void {
  const held: number[] = [];
  try {
    while (held.length < count) held.push(openSync(devNull, "r"));
  } catch (thrown) {
    const { code } = Object(thrown);
    if (isDescriptorShortage(String(code))) throw new Error(`${code}: too few file descriptors are free`);
  } finally {
    for (const descriptor of held) closeSync(descriptor);
  }
}
