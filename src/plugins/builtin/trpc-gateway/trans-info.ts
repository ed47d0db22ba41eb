import type { Fields } from "../../../../codecs/core/index.ts";
import { transInfoWithout } from "../../../../codecs/protocols/index.ts";
import type {} from "../../../api/plugin.ts";

export const TRANS_INFO = "trpc-trans-info";

/** The keys of the metadata that travels inside one header, in lower case. */
export function keysInTransInfo(headers: Fields): string[] {
  const header = headers.get(TRANS_INFO);
  const keys: string[] = [];
  if (header !== undefined) transInfoWithout(header, (key) => keys.push(key.toLowerCase()) === 0);
  return keys;
}
