import { distance } from "fastest-levenshtein";
import type { Element } from "./elements.ts";
import type { Symbols } from "./symbols.ts";

/** An unknown option may belong to an absent import, but one that is nearly an option which we act on is a slip. */

const MOST_EDITS = 2;
const ACTED_ON: readonly string[] = [
  ...["api", "method", "message", "field", "enum", "value"].map((kind) => `google.api.${kind}_visibility`),
  "google.api.http",
  "trpc.cpp_ext",
  ...["trpc", "trpc.v2"].flatMap((scope) => [`${scope}.alias`, `${scope}.api.http`]),
  ...["validate", "trpc.validate", "trpc.v2.validate"].flatMap((scope) =>
    ["rules", "required", "disabled", "ignored"].map((name) => `${scope}.${name}`),
  ),
  ...["field", "message", "oneof", "predefined"].map((name) => `buf.validate.${name}`),
];

/** The option, of those that the gateway acts on and the file sees, that an unknown name is a misspelling of. */
export function optionMeantBy(name: string, { unit }: Element, symbols: Symbols): string | undefined {
  return ACTED_ON.filter(
    (known) =>
      (distance(name.toLowerCase(), known) <= MOST_EDITS || lacksScopes(name, known)) &&
      symbols.resolve(`.${known}`, "", unit, ["extension"]) !== undefined,
  ).sort((left, right) => distance(name, left) - distance(name, right))[0];
}

/** As `field_visibility` and `google.field_visibility` do, of `google.api.field_visibility`. */
function lacksScopes(name: string, known: string): boolean {
  const [given, whole] = [name.split("."), known.split(".")];
  return given.at(-1) === whole.at(-1) && given.every((part) => whole.includes(part));
}
