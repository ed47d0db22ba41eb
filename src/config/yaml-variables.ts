import { COLLECTION_STYLE, EVENT_ID, type Event, parseEvents, SCALAR_STYLE } from "js-yaml";
import type { Pausable } from "../files/pace.ts";
import { isMap } from "./document.ts";
import { Mark } from "./environment.ts";
import { noteWrittenText } from "./fields.ts";

const PLACEHOLDER: RegExp = /([\ue000-\ue002])(\d+)\ue003/g;
const PLAIN_ALONE: RegExp = /^[\ue001\ue002]\d+\ue003$/;

export interface VariableValue {
  readonly text: string;
  /** A file's content is always one value. A variable of the environment may supply a list or a map. */
  readonly isLiteral: boolean;
}

/** What a document's placeholders are filled with. */
export interface Filling {
  valueAt(placeholder: number): VariableValue | undefined;
  /** Undefined if the text is not YAML. */
  parse(text: string): unknown;
}

/** The same text, in which each placeholder's mark says whether it stands outside quotes, and inside brackets. */
export function withPlainMarks(text: string, events: readonly Event[]): string {
  if (!text.includes(Mark.QUOTED)) return text;
  const pieces: string[] = [];
  const inBrackets: boolean[] = [];
  let done = 0;
  for (const event of events) {
    if (event.type === EVENT_ID.POP) inBrackets.pop();
    else if (event.type === EVENT_ID.SEQUENCE || event.type === EVENT_ID.MAPPING)
      inBrackets.push(event.style === COLLECTION_STYLE.FLOW);
    else if (event.type === EVENT_ID.SCALAR && event.style === SCALAR_STYLE.PLAIN && event.valueStart >= done) {
      const scalar = text.slice(event.valueStart, event.valueEnd);
      if (!scalar.includes(Mark.QUOTED)) continue;
      const mark = inBrackets.at(-1) ? Mark.PLAIN_IN_BRACKETS : Mark.PLAIN;
      pieces.push(text.slice(done, event.valueStart), scalar.replaceAll(Mark.QUOTED, mark));
      done = event.valueEnd;
    }
  }
  return pieces.join("") + text.slice(done);
}

/** Whether a scalar is one unquoted variable and nothing else. */
export function isPlainVariable(scalar: string): boolean {
  return PLAIN_ALONE.test(scalar);
}

/** A copy of a document's value with its placeholders filled. It can pause between the items of its top lists. */
export function* filledIn(root: unknown, filling: Filling): Pausable<unknown> {
  if (!isMap(root)) return filled(root, filling);
  const sections: [string, unknown][] = [];
  for (const [key, section] of Object.entries(root)) {
    if (Array.isArray(section)) {
      const items: unknown[] = [];
      for (const item of section) {
        items.push(...itemsOf(item, filling));
        yield;
      }
      sections.push([filledText(key, filling), items]);
    } else sections.push(...pairsOf(key, section, filling));
  }
  return Object.fromEntries(sections);
}

function filled(value: unknown, filling: Filling): unknown {
  if (Array.isArray(value)) return value.flatMap((item) => itemsOf(item, filling));
  if (isMap(value))
    return Object.fromEntries(Object.entries(value).flatMap(([key, item]) => pairsOf(key, item, filling)));
  if (typeof value !== "string") return value;
  const text = filledText(value, filling);
  const supplied = suppliedText(value, filling);
  if (supplied === undefined) return text;
  if (text === "" || text === "~") return undefined;
  const collection = /^\s*[[{]|^ *\n/.test(supplied) ? collectionIn(supplied, filling) : undefined;
  // Where one value is wanted, a secret that only looks like a list or a map is still that secret.
  return collection === undefined ? text : noteWrittenText(collection, text);
}

/** In `[${LIST}]`, the variable may supply several items. */
function itemsOf(item: unknown, filling: Filling): unknown[] {
  const supplied = typeof item === "string" && item.startsWith(Mark.PLAIN_IN_BRACKETS) && suppliedText(item, filling);
  const items = supplied && /,|^\s*["']/.test(supplied) && collectionIn(`[${supplied}]`, filling);
  return Array.isArray(items) ? items : [filled(item, filling)];
}

/** In `{${PAIRS}}`, the variable supplies the keys with their values. */
function pairsOf(key: string, value: unknown, filling: Filling): [string, unknown][] {
  if (value === undefined) {
    const pairs = collectionIn(`{${suppliedText(key, filling) ?? ""}}`, filling);
    return isMap(pairs) ? Object.entries(pairs) : [];
  }
  const item = filled(value, filling);
  return item === undefined ? [] : [[filledText(key, filling), item]];
}

/** The value of a scalar that is one unquoted variable of the environment. */
function suppliedText(scalar: string, filling: Filling): string | undefined {
  const value = isPlainVariable(scalar) ? filling.valueAt(Number(scalar.slice(1, -1))) : undefined;
  return value?.isLiteral === false ? value.text : undefined;
}

/** YAML drops the white space around an unquoted value, such as the line break that often ends a variable. */
function filledText(scalar: string, filling: Filling): string {
  if (!scalar.includes(Mark.END)) return scalar;
  return scalar.replace(PLACEHOLDER, (whole: string, mark: string, number: string, offset: number) => {
    const value = filling.valueAt(Number(number));
    if (value === undefined) return whole;
    if (mark === Mark.QUOTED || value.isLiteral) return value.text;
    const text = offset === 0 ? value.text.trimStart() : value.text;
    return offset + whole.length === scalar.length ? text.trimEnd() : text;
  });
}

/** Parses the text, if it is a list or a map in which no word is lost as an anchor or a tag. */
function collectionIn(text: string, { parse }: Filling): object | undefined {
  const value = parse(text);
  if (typeof value !== "object" || value === null) return undefined;
  if (!/^\s*[[{]/.test(text) || !/[&!]/.test(text)) return value;
  const events = parseEvents(text, {});
  const hasProperties = events.some(
    (event) => "anchorStart" in event && (event.anchorStart >= 0 || ("tagStart" in event && event.tagStart >= 0)),
  );
  return hasProperties ? undefined : value;
}
