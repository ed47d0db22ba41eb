import { type DescEnum, type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { Pausable } from "../files/pace.ts";
import type { Method } from "./methods.ts";
import type { Schema } from "./schema.ts";
import type { ServedMethods } from "./served.ts";

const MOST_NAMED = 100;

/**
 * The warning for a new schema that callers or backends built on the old one would misread, or undefined. It names each
 * served method that is gone, and each change of a number or a type in what those methods send.
 */
export function* breakingChanges(before: Schema, after: Schema, served: ServedMethods): Pausable<string | undefined> {
  if (before.registry === after.registry) return undefined;
  const comparison = new Comparison();
  for (const method of before.methods.filter(served.has)) {
    comparison.addMethod(method, after.methodsByName.get(method.path));
    yield;
  }
  const changes = yield* comparison.finish();
  if (changes.length === 0) return undefined;
  const more = changes.length > MOST_NAMED ? `; and ${changes.length - MOST_NAMED} more` : "";
  return `the new schema has breaking changes: ${changes.slice(0, MOST_NAMED).join("; ")}${more}`;
}

class Comparison {
  private readonly changes: Set<string> = new Set();
  /** Each old type with the new one of its name. */
  private readonly pairs: Map<DescMessage | DescEnum, DescMessage | DescEnum> = new Map();

  addMethod(method: Method, successor: Method | undefined): void {
    const { path } = method;
    if (method.proto === successor?.proto) return;
    if (successor === undefined) {
      this.changes.add(`${path} is removed`);
      return;
    }
    const [old, next] = [method.descriptor, successor.descriptor];
    this.note(`the kind of ${path}`, old.methodKind.replace("_", " "), next.methodKind.replace("_", " "));
    this.note(`the request of ${path}`, old.input.typeName, next.input.typeName);
    this.note(`the reply of ${path}`, old.output.typeName, next.output.typeName);
    this.pair(old.input, next.input);
    this.pair(old.output, next.output);
  }

  *finish(): Pausable<string[]> {
    for (const [old, next] of this.pairs) {
      if (old.kind === "message" && next.kind === "message") this.compareMessages(old, next);
      else if (old.kind === "enum" && next.kind === "enum") this.compareEnums(old, next);
      yield;
    }
    return [...this.changes];
  }

  private compareMessages({ typeName, fields }: DescMessage, next: DescMessage): void {
    const byName = new Map(next.fields.map((field) => [field.name, field]));
    const byNumber = new Map(next.fields.map((field) => [field.number, field]));
    for (const old of fields) {
      const successor = byName.get(old.name) ?? byNumber.get(old.number);
      if (successor === undefined) continue;
      this.note(`the number of ${typeName}.${old.name}`, old.number, successor.number);
      this.note(`the type of ${typeName}.${old.name}`, typeOf(old), typeOf(successor));
      this.pair(old.message ?? old.enum, successor.message ?? successor.enum);
    }
  }

  private compareEnums({ typeName, values }: DescEnum, next: DescEnum): void {
    const numbers = new Map(next.values.map(({ name, number }) => [name, number]));
    for (const { name, number } of values)
      this.note(`the number of ${typeName}.${name}`, number, numbers.get(name) ?? number);
  }

  /** A descriptor that a reload has kept is unchanged, and so is all that it leads to. */
  private pair(old: DescMessage | DescEnum | undefined, next: DescMessage | DescEnum | undefined): void {
    if (old !== undefined && old !== next && old.typeName === next?.typeName) this.pairs.set(old, next);
  }

  private note(subject: string, old: string | number, next: string | number): void {
    if (old !== next) this.changes.add(`${subject} changes from ${old} to ${next}`);
  }
}

function typeOf(field: DescField): string {
  const nameOf = (scalar: ScalarType): string => ScalarType[scalar].toLowerCase();
  const named = field.enum === undefined ? field.message?.typeName : `enum ${field.enum.typeName}`;
  const value = named ?? nameOf(field.scalar ?? ScalarType.BYTES);
  if (field.fieldKind === "map") return `map<${nameOf(field.mapKey)}, ${value}>`;
  return field.fieldKind === "list" ? `repeated ${value}` : value;
}
