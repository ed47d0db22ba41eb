import { type DescField, type DescMessage, getOption, type Registry } from "@bufbuild/protobuf";
import {
  type FieldRules,
  field as fieldOption,
  Ignore,
  message as messageOption,
  oneof as oneofOption,
} from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { snakeCase } from "../../codecs/formats/index.ts";
import { hasBufOption, isDisabled, pgvOption } from "./options.ts";
import { formatOfRuleId, translatedRules } from "./pgv.ts";

/** Validation rules as plain data, whichever language they were written in, for those who describe them. */

/** A bigint for the 64-bit types; a number for an enum. */
export type Constant = string | number | bigint | boolean;

/** What is absent is not demanded. Rules on times, on `Any` and on the content of bytes are not listed. */
export interface Constraints {
  /** The field must be set, which for a field without presence means not zero or empty. */
  readonly required?: boolean;
  /** The other rules do not apply to a zero or empty value. */
  readonly ignoreEmpty?: boolean;
  readonly const?: Constant;
  /** A lower bound above the upper one means outside the range. */
  readonly gt?: number | bigint;
  readonly gte?: number | bigint;
  readonly lt?: number | bigint;
  readonly lte?: number | bigint;
  readonly in?: readonly Constant[];
  readonly notIn?: readonly Constant[];
  /** The bounds on length: in characters for a string, and in bytes for bytes. */
  readonly minLength?: number;
  readonly maxLength?: number;
  /** A regular expression in RE2 syntax, unanchored. */
  readonly pattern?: string;
  readonly prefix?: string;
  readonly suffix?: string;
  readonly contains?: string;
  /** The rule's name in snake case: `email`, `hostname`, `ip`, `ipv4`, `ipv6`, `uri`, `uri_ref`, `uuid` and others. */
  readonly format?: string;
  readonly definedOnly?: boolean;
  /** The bounds on the size of a list or a map. */
  readonly minItems?: number;
  readonly maxItems?: number;
  readonly unique?: boolean;
  readonly keys?: Constraints;
  /** The rules for each element of a list, or value of a map. */
  readonly items?: Constraints;
  /** The user's own rules, in CEL. */
  readonly expressions?: readonly Expression[];
}

export interface Expression {
  readonly expression: string;
  /** What a violation says. It may be empty. */
  readonly message: string;
}

export interface MessageConstraints {
  /** At most one field of each is set; exactly one if it is required. Real oneofs are listed only if required. */
  readonly oneofs: readonly { readonly fields: readonly DescField[]; readonly required: boolean }[];
  readonly expressions: readonly Expression[];
}

export function fieldConstraints(field: DescField, registry: Registry): Constraints | undefined {
  return constraintsOf(
    hasBufOption(field, registry) ? getOption(field, fieldOption) : translatedRules(field, registry)?.rules,
  );
}

export function messageConstraints(message: DescMessage, registry: Registry): MessageConstraints {
  const rules = hasBufOption(message, registry) ? getOption(message, messageOption) : undefined;
  const required = message.oneofs.filter((oneof) =>
    hasBufOption(oneof, registry)
      ? getOption(oneof, oneofOption).required
      : pgvOption(oneof, "required", registry) && !isDisabled(message, registry),
  );
  const listed = rules?.oneof.map(({ fields, required }) => ({
    fields: message.fields.filter(({ name }) => fields.includes(name)),
    required,
  }));
  return {
    oneofs: [...required.map(({ fields }) => ({ fields, required: true })), ...(listed ?? [])],
    expressions: rules === undefined ? [] : expressionsOf(rules),
  };
}

function constraintsOf(rules: FieldRules | undefined): Constraints | undefined {
  if (rules === undefined || rules.ignore === Ignore.ALWAYS) return undefined;
  const all: Constraints = {
    required: rules.required || undefined,
    ignoreEmpty: rules.ignore === Ignore.IF_ZERO_VALUE || undefined,
    expressions: nonEmpty(expressionsOf(rules)),
    ...ofType(rules),
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

function ofType({ type, cel }: FieldRules): Constraints {
  switch (type.case) {
    case "string": {
      const { value } = type;
      const { case: name, value: isOn } = value.wellKnown;
      const format = isOn === true ? snakeCase(name ?? "") : undefined;
      const [pattern, prefix, suffix, contains] = (["pattern", "prefix", "suffix", "contains"] as const).map((key) =>
        given(value, key),
      );
      const translated = cel.map(({ id }) => formatOfRuleId(id)).find(Boolean);
      return { ...choices(value), ...lengths(value), pattern, prefix, suffix, contains, format: format ?? translated };
    }
    case "bytes":
      return lengths(type.value);
    case "bool":
      return { const: given(type.value, "const") };
    case "enum":
      return { ...choices(type.value), definedOnly: type.value.definedOnly || undefined };
    case "repeated": {
      const { value } = type;
      const [minItems, maxItems] = [count(value, "minItems"), count(value, "maxItems")];
      return { minItems, maxItems, unique: value.unique || undefined, items: constraintsOf(value.items) };
    }
    case "map": {
      const { value } = type;
      const [minItems, maxItems] = [count(value, "minPairs"), count(value, "maxPairs")];
      return { minItems, maxItems, keys: constraintsOf(value.keys), items: constraintsOf(value.values) };
    }
    case "any":
    case "duration":
    case "timestamp":
    case "fieldMask":
    case undefined:
      return {};
    default: {
      const bounds = [type.value.greaterThan, type.value.lessThan].filter((bound) => bound.case !== undefined);
      return { ...choices(type.value), ...Object.fromEntries(bounds.map((bound) => [bound.case, bound.value])) };
    }
  }
}

function choices(rules: { const: Constant; in: Constant[]; notIn: Constant[] }): Constraints {
  return { const: given(rules, "const"), in: nonEmpty(rules.in), notIn: nonEmpty(rules.notIn) };
}

function lengths(rules: Record<"len" | "minLen" | "maxLen", bigint>): Constraints {
  const exact = count(rules, "len");
  return { minLength: exact ?? count(rules, "minLen"), maxLength: exact ?? count(rules, "maxLen") };
}

function expressionsOf({ cel, celExpression }: Pick<FieldRules, "cel" | "celExpression">): Expression[] {
  return [
    ...cel
      .filter(({ id }) => formatOfRuleId(id) === undefined)
      .map(({ expression, message }) => ({ expression, message })),
    ...celExpression.map((expression) => ({ expression, message: "" })),
  ];
}

/** The rules are proto2 messages, whose unset fields are inherited defaults. */
function given<Rules extends object, Key extends keyof Rules>(rules: Rules, key: Key): Rules[Key] | undefined {
  return Object.hasOwn(rules, key) ? rules[key] : undefined;
}

function count<Key extends string>(rules: Record<Key, bigint>, key: Key): number | undefined {
  return Object.hasOwn(rules, key) ? Number(rules[key]) : undefined;
}

function nonEmpty<Item>(items: readonly Item[]): readonly Item[] | undefined {
  return items.length === 0 ? undefined : items;
}
