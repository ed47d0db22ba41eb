import { NO_BYTES } from "../../core/payload.ts";
import { passesOver } from "../json/dropped-members.ts";
import { quote, shorten, within } from "../json/field-error.ts";
import { givenTwice, jsonToMessage, type ReadingOptions, unknownField } from "../json/parse.ts";
import { canonicalKey } from "../json/parse-scalar.ts";
import { deeper } from "../json/scanner.ts";
import { type FieldTable, Form, type MessageTable, Shape, type Tables, type ValueTable } from "../json/tables.ts";
import { type BoundFields, type BoundValues, check, type GivenParameter, overlaid, valuesIn } from "./bound.ts";
import { type Given, type MessageParser, textOf } from "./values.ts";

/** Marks the name of a parameter whose value is an uploaded file, in base64. */
export const FILE_SUFFIX = ":file";

/** Fields that something else has filled, so that parameters pass them over: whole, or only below. */
export type Taken = ReadonlyMap<FieldTable, Taken | "whole">;

const STRUCT = "google.protobuf.Struct";
const STRUCT_IN_VALUE = 5;

/** Makes a message of path variables, query parameters and form fields. */
export class Binder {
  private readonly root: BoundFields = [];
  private readonly table: MessageTable;
  private readonly parse: MessageParser;
  private readonly options: ReadingOptions;
  /** The keys of `m=key&m=value` that wait for their values. */
  private waiting: Map<BoundValues, GivenParameter> | undefined = undefined;
  /** Whether a oneof or a required field is involved, which `finish` must then check. */
  private needsCheck: boolean;

  constructor(tables: Tables, table: MessageTable, options: ReadingOptions) {
    this.table = table;
    this.options = options;
    this.needsCheck = table.required.length > 0;
    this.parse = (json, message) => jsonToMessage(json, tables, message, options);
  }

  /** Names look like `page`, `filter.owner`, `tags[]`, `items[0].sku` and `labels[env]`. */
  add(written: string, text: string, taken?: Taken): void {
    const isFile = written.endsWith(FILE_SUFFIX);
    const name = isFile ? written.slice(0, -FILE_SUFFIX.length) : written;
    try {
      this.bind(
        this.root,
        this.table,
        `.${name}`,
        { name, given: isFile ? Buffer.from(text, "base64") : text },
        taken,
        0,
      );
    } catch (thrown) {
      throw within(shorten(name), thrown);
    }
  }

  /** Binds a value to a field that is known beforehand: the last of `way`, in which each field holds the next. */
  set(way: readonly FieldTable[], name: string, given: Given): void {
    let fields = this.root;
    let left = way.length;
    for (const field of way) {
      const values = this.valuesOf(fields, field);
      if (--left === 0) values.set("", { name, given });
      else fields = fieldsAt(values, "");
    }
  }

  /** As `set`, for a repeated field. */
  setList(way: readonly FieldTable[], name: string, items: readonly Given[]): void {
    let values: BoundValues | undefined;
    for (const field of way) values = this.valuesOf(values === undefined ? this.root : fieldsAt(values, ""), field);
    values?.clear();
    for (const [index, given] of items.entries()) values?.set(String(index), { name: `${name}[${index}]`, given });
  }

  has(field: FieldTable): boolean {
    return this.root.some((bound) => bound.field === field);
  }

  /** `base` is the message that a body gave. What was bound overrides it. */
  finish(base: Buffer = NO_BYTES): Buffer {
    for (const { name } of this.waiting?.values() ?? [])
      throw within(shorten(name), `expected a key and a value, as in ${shorten(name)}[key]=value`);
    if (this.root.length === 0) return base;
    if (this.needsCheck) check(this.root, this.table, base, this.options.supplied);
    return overlaid(base, this.root, this.parse, this.options.maxBytes);
  }

  /** `rest` is what is left of the name, and starts with `.` or `[`. */
  private bind(
    fields: BoundFields,
    table: MessageTable,
    rest: string,
    parameter: GivenParameter,
    taken: Taken | undefined,
    depth: number,
  ): void {
    const implied = impliedField(table);
    const [name, afterName] = implied === undefined ? firstName(table, rest) : ["", rest];
    const field = implied ?? fieldNamed(table, name);
    if (field === undefined) {
      if ([name, rest.slice(1)].some((each) => passesOver(each, table, this.options.json))) return;
      throw unknownField(table);
    }
    const takenBelow = taken?.get(field);
    if (takenBelow === "whole") return;
    const values = this.valuesOf(fields, field);
    if (field.key !== undefined && afterName === "") {
      this.addKeyOrValue(values, field.key, parameter);
      return;
    }
    const [key, afterKey] = keyIn(field, values, afterName);
    const { message } = field.value;
    if (afterKey === "") put(values, key, parameter);
    else if (message === undefined) throw new Error(`expected a single value, got the part ${quote(afterKey)} of one`);
    else this.bind(fieldsAt(values, key), message, afterKey, parameter, takenBelow, deeper(depth));
  }

  /** tRPC-Go's form of a map: the key, then the value, under the same name. */
  private addKeyOrValue(values: BoundValues, keyType: ValueTable, parameter: GivenParameter): void {
    this.waiting ??= new Map();
    const key = this.waiting.get(values);
    if (key === undefined) this.waiting.set(values, parameter);
    else {
      this.waiting.delete(values);
      put(values, canonicalKey(textOf(key.given), keyType), parameter);
    }
  }

  private valuesOf(fields: BoundFields, field: FieldTable): BoundValues {
    this.needsCheck ||= field.oneofSlot >= 0 || Boolean(field.value.message?.required.length);
    return valuesIn(fields, field);
  }
}

/** A Struct's members are named as if it were a map. */
function impliedField(table: MessageTable): FieldTable | undefined {
  if (table.form === Form.Value) return table.field(STRUCT_IN_VALUE);
  return table.name === STRUCT ? table.field(1) : undefined;
}

/** Finds a field by name. As in Go, case does not matter. */
function fieldNamed(table: MessageTable, name: string): FieldTable | undefined {
  const exact = table.byName.get(name);
  if (exact !== undefined) return exact;
  const lower = name.toLowerCase();
  return table.fields.find((field) => field.name.toLowerCase() === lower || field.jsonName.toLowerCase() === lower);
}

/** A `json_name` may itself look like several steps, as `page[size]` does. A field that has parts comes first. */
function firstName(table: MessageTable, rest: string): [name: string, rest: string] {
  const step = firstStep(rest);
  if (step[1] === "" || !rest.startsWith(".")) return step;
  const whole = table.byName.get(rest.slice(1));
  if (whole === undefined || whole.name.startsWith("[")) return step;
  const outer = fieldNamed(table, step[0]);
  const hasParts = outer !== undefined && (outer.shape !== Shape.Single || outer.value.message !== undefined);
  return hasParts ? step : [rest.slice(1), ""];
}

/** Takes `.name` or `[name]` off the front. */
function firstStep(rest: string): [step: string, rest: string] {
  const match = /^(?:\.([^.[]*)|\[([^\]]*)\](?=$|[.[]))/.exec(rest);
  return match === null ? [rest, ""] : [match[1] ?? match[2] ?? "", rest.slice(match[0].length)];
}

/** Which of a field's values a name goes on to. */
function keyIn({ shape, key, value }: FieldTable, values: BoundValues, rest: string): [key: string, rest: string] {
  if (shape === Shape.Single) return ["", rest];
  const [step, afterStep] = firstStep(rest);
  if (key !== undefined) {
    // Where nothing can follow the key, it may hold dots and brackets.
    const whole = value.message === undefined ? /^(?:\.(.*)|\[(.*)\])$/s.exec(rest) : null;
    return whole === null ? [canonicalKey(step, key), afterStep] : [canonicalKey(whole[1] ?? whole[2] ?? "", key), ""];
  }
  const next = String(values.size);
  if (step === "" && afterStep === "") return [next, ""];
  if (step !== next && !values.has(step)) throw new Error(`expected the index [${next}], got ${quote(step)}`);
  return [step, afterStep];
}

function put(values: BoundValues, key: string, parameter: GivenParameter): void {
  const known = values.get(key);
  if (known !== undefined) throw Array.isArray(known) ? wholeAndInParts() : givenTwice();
  values.set(key, parameter);
}

function fieldsAt(values: BoundValues, key: string): BoundFields {
  const fields = values.get(key) ?? [];
  if (!Array.isArray(fields)) throw wholeAndInParts();
  values.set(key, fields);
  return fields;
}

function wholeAndInParts(): Error {
  return new Error("expected it either whole or field by field, got both");
}
