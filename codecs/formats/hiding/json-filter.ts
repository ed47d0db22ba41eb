import type { MessageType } from "../../core/format.ts";
import { Char } from "../json/characters.ts";
import { findTypeUrl } from "../json/parse-well-known.ts";
import { deeper, JsonScanner } from "../json/scanner.ts";
import { type FieldTable, Form, type MessageTable } from "../json/tables.ts";
import { unknownAny } from "./protobuf-filter.ts";
import { type HiddenSet, HidingRules } from "./rules.ts";

/** Filters the value at the scanner, which is that of one member. Undefined leaves the member out. */
type MemberFilter = (key: string) => string | undefined;

/**
 * Removes what is hidden from JSON that need not fit its type, such as a plugin's answer, and keeps all else as it is
 * written. With `only`, the JSON is the value of the field with that number. Throws if it is not JSON.
 */
export function filterJson(bytes: Buffer, type: MessageType, hidden: HiddenSet, only?: number): Buffer {
  const rules = HidingRules.of(type.registry, hidden);
  const table = rules.tables.message(type.descriptor);
  const filter = new JsonFilter(bytes, rules);
  const text = only === undefined ? filter.message(table, 0) : filter.field(table.field(only), 0);
  filter.json.finish();
  return filter.hasRemoved ? Buffer.from(text ?? "null") : bytes;
}

class JsonFilter {
  readonly json: JsonScanner;
  hasRemoved: boolean = false;
  private readonly bytes: Buffer;
  private readonly rules: HidingRules;

  constructor(bytes: Buffer, rules: HidingRules) {
    this.json = new JsonScanner(bytes);
    this.bytes = bytes;
    this.rules = rules;
  }

  message(table: MessageTable, depth: number): string {
    const { json, rules } = this;
    if (!rules.canHold(table)) return this.verbatim(depth);
    if (json.peek() === Char.OpenBracket) return this.array(() => this.message(table, deeper(depth)));
    if (json.peek() !== Char.OpenBrace) return this.verbatim(depth);
    const content = table.form === Form.Any ? this.typeOfAny(depth) : table;
    return this.object((key) => {
      if (content?.form === Form.Any && key === "value") return this.message(content, deeper(depth));
      const field = content?.form === Form.Object ? content.byName.get(key) : undefined;
      return field === undefined ? this.verbatim(depth) : this.field(field, deeper(depth));
    });
  }

  field(field: FieldTable, depth: number): string | undefined {
    if (this.rules.hides(field)) {
      this.json.skipValue(depth);
      this.hasRemoved = true;
      return undefined;
    }
    const isMap = field.key !== undefined && this.json.peek() === Char.OpenBrace;
    return isMap ? this.object(() => this.value(field, depth)) : this.value(field, depth);
  }

  private value(field: FieldTable, depth: number): string | undefined {
    if (field.value.message !== undefined) return this.message(field.value.message, depth);
    const hiddenValues = this.rules.hiddenValuesOf(field);
    if (hiddenValues === undefined) return this.verbatim(depth);
    if (this.json.peek() === Char.OpenBracket) return this.array(() => this.value(field, deeper(depth)));
    const text = this.verbatim(depth);
    const given: unknown = JSON.parse(text);
    if (!hiddenValues.has(field.value.enum?.numbers.get(String(given)) ?? Number(given))) return text;
    this.hasRemoved = true;
    return undefined;
  }

  /** Undefined for an empty Any. */
  private typeOfAny(depth: number): MessageTable | undefined {
    const start = this.json.position;
    const typeUrl = findTypeUrl(this.json, depth);
    this.json.position = start;
    const table = typeUrl === undefined ? undefined : this.rules.tables.byTypeUrl(typeUrl);
    if (typeUrl !== undefined && table === undefined) throw unknownAny(typeUrl);
    return table;
  }

  private object(filter: MemberFilter): string {
    const members: string[] = [];
    for (let more = this.json.openObject(); more; more = this.json.more(Char.CloseBrace)) {
      const key = this.json.key();
      const value = filter(key);
      if (value !== undefined) members.push(`${JSON.stringify(key)}:${value}`);
    }
    return `{${members.join()}}`;
  }

  private array(filter: () => string | undefined): string {
    const elements: string[] = [];
    for (let more = this.json.openArray(); more; more = this.json.more(Char.CloseBracket)) {
      const element = filter();
      if (element !== undefined) elements.push(element);
    }
    return `[${elements.join()}]`;
  }

  private verbatim(depth: number): string {
    this.json.peek();
    const start = this.json.position;
    this.json.skipValue(depth);
    return this.bytes.toString("utf8", start, this.json.position);
  }
}
