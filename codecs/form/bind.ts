import { isUtf8 } from "node:buffer";
import { Char } from "../json/characters.ts";
import { quote, shorten, within } from "../json/field-error.ts";
import { unknownField } from "../json/parse.ts";
import { deeper } from "../json/scanner.ts";
import { type FieldTable, Form, Kind, type MessageTable, Shape, type ValueTable } from "../json/tables.ts";

/** A value's JSON text, a list of them, or an object. */
type Bound = string | string[] | Map<string, Bound>;

/** Marks the name of a parameter whose value is an uploaded file, in base64. */
export const FILE_SUFFIX = ":file";

/** A parameter's text, or the content of an uploaded file. */
type Given = string | Buffer;

/** Go's spellings. */
const BOOLEANS: ReadonlyMap<string, string> = new Map([
  ...["true", "True", "TRUE", "t", "T", "1"].map((text): [string, string] => [text, "true"]),
  ...["false", "False", "FALSE", "f", "F", "0"].map((text): [string, string] => [text, "false"]),
]);

/**
 * Turns `name=text` pairs into the JSON of a message, and leaves it to the transcoder to check the
 * values, so that a parameter and a JSON member are held to the same rules.
 */
export class Binder {
  private readonly root: Map<string, Bound> = new Map();
  private readonly table: MessageTable;
  private readonly ignoreUnknown: boolean;

  constructor(table: MessageTable, ignoreUnknown: boolean) {
    this.table = table;
    this.ignoreUnknown = ignoreUnknown;
  }

  /** Names look like `page`, `filter.owner`, `tags[]` and `labels[env]`. */
  add(name: string, text: string): void {
    const isFile = name.endsWith(FILE_SUFFIX);
    this.bind(
      this.root,
      this.table,
      isFile ? name.slice(0, -FILE_SUFFIX.length) : name,
      isFile ? Buffer.from(text, "base64") : text,
      0,
    );
  }

  toJson(): string {
    return this.root.size === 0 ? "" : render(this.root);
  }

  private bind(object: Map<string, Bound>, table: MessageTable, name: string, text: Given, depth: number): void {
    const [, fieldName = name, key, rest] = /^([^.[]*)(?:\[([^\]]*)\])?(?:\.(.*))?$/s.exec(name) ?? [];
    const field = fieldNamed(table, fieldName);
    if (field === undefined) {
      if (this.ignoreUnknown) return;
      throw unknownField(fieldName, table);
    }
    try {
      if (field.shape === Shape.List) addElement(object, field, key, rest, text);
      else if (field.shape === Shape.Map) {
        if (key === undefined) throw new Error(`expected a key, as in ${shorten(fieldName)}[key]=value`);
        this.set(childOf(object, field.jsonName), key, field.value, rest, text, depth);
      } else if (key !== undefined) throw new Error("expected a single value, got an index");
      else this.set(object, field.jsonName, field.value, rest, text, depth);
    } catch (thrown) {
      throw within(`.${field.name}`, thrown);
    }
  }

  private set(
    object: Map<string, Bound>,
    key: string,
    value: ValueTable,
    rest: string | undefined,
    text: Given,
    depth: number,
  ): void {
    if (rest === undefined) {
      if (object.has(key)) throw new Error("expected it once, got it twice");
      object.set(key, jsonOf(value, text));
    } else if (value.message?.form === Form.Object)
      this.bind(childOf(object, key), value.message, rest, text, deeper(depth));
    else throw new Error(`expected a value, got the subfield ${quote(rest)}`);
  }
}

/** As in Go, case does not matter. */
function fieldNamed(table: MessageTable, name: string): FieldTable | undefined {
  const lower = name.toLowerCase();
  return (
    table.byName.get(name) ??
    table.fields.find((field) => field.name.toLowerCase() === lower || field.jsonName.toLowerCase() === lower)
  );
}

function addElement(
  object: Map<string, Bound>,
  field: FieldTable,
  key: string | undefined,
  rest: string | undefined,
  text: Given,
): void {
  const known = object.get(field.jsonName);
  const list = Array.isArray(known) ? known : [];
  if (rest !== undefined) throw new Error("expected each message of a list whole, as JSON");
  if (key && key !== String(list.length)) throw new Error(`expected the index ${list.length}, got ${quote(key)}`);
  list.push(jsonOf(field.value, text));
  object.set(field.jsonName, list);
}

function childOf(object: Map<string, Bound>, key: string): Map<string, Bound> {
  const child = object.get(key) ?? new Map<string, Bound>();
  if (!(child instanceof Map)) throw new Error("expected it either whole or field by field, got both");
  object.set(key, child);
  return child;
}

function jsonOf(value: ValueTable, text: Given): string {
  const { kind, message } = value;
  if (typeof text !== "string") {
    if (kind === Kind.Bytes || message?.name === "google.protobuf.BytesValue") return `"${text.toString("base64")}"`;
    if (!isUtf8(text)) throw new Error("expected text, got a binary file; only a bytes field takes one");
    return jsonOf(value, text.toString());
  }
  if (kind === Kind.Bool) return BOOLEANS.get(text) ?? JSON.stringify(text);
  if (kind === Kind.Enum && /^-?(0|[1-9]\d*)$/.test(text)) return text;
  // An unescaped "+" of base64 arrives as a space.
  if (kind === Kind.Bytes) return JSON.stringify(text.replaceAll(" ", "+"));
  if (message?.form === Form.OnlyField && message.field(1).shape === Shape.Single)
    return jsonOf(message.field(1).value, text);
  if (message?.form === Form.FieldMask)
    return JSON.stringify(text.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase()));
  const opens = text.charCodeAt(0) === Char.OpenBrace || text.charCodeAt(0) === Char.OpenBracket;
  // Only text that is one whole JSON value may stand as it is, or it could add members of its own.
  return message !== undefined && (opens || message.form === Form.Value) && isJson(text) ? text : JSON.stringify(text);
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function render(bound: Bound): string {
  if (typeof bound === "string") return bound;
  if (Array.isArray(bound)) return `[${bound.join()}]`;
  return `{${[...bound].map(([key, value]) => `${JSON.stringify(key)}:${render(value)}`).join()}}`;
}
