import { isUtf8 } from "node:buffer";
import { formDecode } from "../../util/percent.ts";
import { quote } from "../json/field-error.ts";

export const MAX_PAIRS = 10_000;
const MAX_NAME_BYTES = 64 * 1024;

/**
 * Reads URL-encoded pairs, in which each character is one byte. Unlike URLSearchParams, it refuses text that is
 * not UTF-8 instead of garbling it.
 */
export function decodePairs(encoded: string): [name: string, value: string][] {
  return splitPairs(encoded).map(([encodedName, value = ""]) => {
    const name = decode(encodedName, encodedName);
    return [name, decode(value, name)];
  });
}

/** Splits a query or a form into its pairs, still encoded. A name with no `=` has no value. */
export function splitPairs(encoded: string): [name: string, value: string | undefined][] {
  const pairs = encoded.split("&", MAX_PAIRS + 1);
  if (pairs.length > MAX_PAIRS) throw new Error(`there are more than ${MAX_PAIRS} parameters`);
  return pairs
    .filter((pair) => pair !== "")
    .map((pair) => {
      const equals = pair.indexOf("=");
      const name = equals < 0 ? pair : pair.slice(0, equals);
      if (name.length > MAX_NAME_BYTES)
        throw new Error(`the name of the parameter ${quote(name)} is longer than ${MAX_NAME_BYTES} bytes`);
      return [name, equals < 0 ? undefined : pair.slice(equals + 1)];
    });
}

function decode(encoded: string, parameter: string): string {
  if (!/[%+\x80-\xff]/.test(encoded)) return encoded;
  const bytes = formDecode(encoded);
  if (!isUtf8(bytes)) throw new Error(`the parameter ${quote(parameter)} is not UTF-8`);
  return bytes.toString();
}
