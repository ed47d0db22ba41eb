import { z } from "zod";
import { isMap } from "../../../../config/document.ts";
import { listOf, text } from "../../../../config/fields.ts";
import { type PropSchema, parsed } from "../props.ts";
import { jsonString } from "./json.ts";

/** The items of the transformers' lists: `key`, `old:new`, `key:value` and `key:value:type`. */

export interface TypedValue {
  readonly text: string;
  readonly json: Buffer;
}

export type Pair<Key, Second> = readonly [Key, Second];

const TYPED: RegExp = /^(.*):(string|number|bool|)$/s;
const NUMBER: RegExp = /^(?:\+|(-))?0*(\d+(?:\.\d+)?(?:e[+-]?\d+)?)$/i;

/** YAML reads `- key: value`, with its space, as a map. */
const itemText: PropSchema<string> = z
  .unknown()
  .superRefine((value, context) => {
    const [pair] = isMap(value) ? Object.entries(value) : [];
    if (pair !== undefined)
      context.addIssue({ code: "custom", message: `expected text, got a map; write it as "${pair.join(":")}"` });
  })
  .pipe(text);

/** Empty items are passed over. */
export function keysOf<Key>(parseKey: (written: string) => Key): PropSchema<Key[]> {
  return flatListOf((item) => (item === "" ? [] : [parseKey(item)]));
}

/** Reads a list of pairs, each cut at its first colon. Pairs with an empty key are passed over. */
export function pairsOf<Key, Second>(
  parseKey: (written: string) => Key,
  parseSecond: (written: string) => Second,
): PropSchema<Pair<Key, Second>[]> {
  return flatListOf((item): Pair<Key, Second>[] => {
    const colon = item.indexOf(":");
    if (item === "" || colon === 0) return [];
    if (colon < 0) throw new Error(`expected two parts with a colon between them, got "${item}"`);
    return [[parseKey(item.slice(0, colon)), parseSecond(item.slice(colon + 1))]];
  });
}

function flatListOf<Item>(read: (written: string) => Item[]): PropSchema<Item[]> {
  return listOf(parsed(itemText, read))
    .optional()
    .transform((lists = []) => lists.flat());
}

/** What follows the last colon is a type if it is the name of one. Other colons are part of the value. */
export function parseValue(written: string): TypedValue {
  const [, value = written, type] = TYPED.exec(written) ?? [];
  if (type === "number") {
    const [, sign = "", digits] = NUMBER.exec(value) ?? [];
    if (digits === undefined) throw new Error(`"${value}" is not a number`);
    return { text: value, json: Buffer.from(sign + digits) };
  }
  if (type !== "bool") return { text: value, json: jsonString(value) };
  if (!/^(?:[01tTfF]|[tT]rue|TRUE|[fF]alse|FALSE)$/.test(value)) throw new Error(`"${value}" is not true or false`);
  return { text: value, json: Buffer.from(String(/^[1t]/i.test(value))) };
}
