import type { Fields } from "../../../../../codecs/core/index.ts";
import type {} from "../../../../api/plugin.ts";

export function parseHeaderName(written: string): string {
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(written)) throw new Error(`${JSON.stringify(written)} is not a header's name`);
  return written;
}

/** The framing headers tell where a body ends, so an edit would garble the connection. The gateway keeps them right. */
export function isFraming(name: string): boolean {
  return /^(?:content-length|transfer-encoding)$/i.test(name);
}

/** An empty header counts as absent. */
export function renameHeader(headers: Fields, from: string, to: string): void {
  const [first, ...others] = headers.getAll(from).filter((value) => value !== "");
  if (first === undefined || isFraming(from) || isFraming(to)) return;
  headers.delete(from);
  headers.set(to, first);
  for (const value of others) headers.append(to, value);
}
