import {
  type DescField,
  fromJson,
  isMessage,
  type JsonObject,
  type JsonValue,
  type Registry,
  toJson,
} from "@bufbuild/protobuf";
import { type FieldRules, FieldRulesSchema } from "@bufbuild/protovalidate/gen/buf/validate/validate_pb.js";
import { messageOf } from "../../codecs/core/index.ts";
import { isDisabled, pgvOption, wrongRule } from "./options.ts";

/** Says protoc-gen-validate's rules in the words of buf.validate, its successor, so that one engine runs both. */

export interface Translation {
  readonly rules: FieldRules;
  /** The field must be set, and what it holds is not to be looked at: buf.validate cannot say both. */
  readonly opaque: boolean;
}

const LABEL = "[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?";
const HOSTNAME = String.raw`${LABEL}(\.${LABEL})*`;
const ATOM = String.raw`[^\x00-\x20\x7f()<>\[\]:;@\\,".]+`;
const MAILBOX = String.raw`(${ATOM}(\.${ATOM})*|"([^"\\]|\\.)+")@${HOSTNAME}`;
const URL_REST = String.raw`([^\x00-\x1f\x7f%?#]|%[0-9A-Fa-f]{2})*(\?[^\x00-\x1f\x7f#]*)?(#([^%]|%[0-9A-Fa-f]{2})*)?`;

/**
 * The formats that tRPC adds, and those that Go's standard library reads more leniently than buf.validate:
 * an address with a display name, or a URL with a space or Chinese in its path, is fine by the backend.
 */
const FORMATS: Readonly<Record<string, readonly [pattern: string, message: string]>> = {
  email: [`${MAILBOX}|[^<>@]*<${MAILBOX}>`, "must be a valid email address"],
  hostname: [String.raw`${HOSTNAME}\.?`, "must be a valid hostname"],
  uri: [`[A-Za-z][A-Za-z0-9+.-]*:${URL_REST}`, "must be a valid URI"],
  uri_ref: [URL_REST, "must be a valid URI reference"],
  alphabets: ["[A-Za-z]*", "must hold only letters"],
  alphanums: ["[A-Za-z0-9]*", "must hold only letters and digits"],
  lowercase: ["[a-z]*", "must hold only lower-case letters"],
};

/** A field's protoc-gen-validate rules as buf.validate's, or undefined if it has none. */
export function translatedRules(field: DescField, registry: Registry): Translation | undefined {
  if (isDisabled(field.parent, registry))
    return { rules: fromJson(FieldRulesSchema, { ignore: "IGNORE_ALWAYS" }), opaque: false };
  const written = pgvOption(field, "rules", registry);
  const schema = isMessage(written) ? registry.getMessage(written.$typeName) : undefined;
  if (schema === undefined || !isMessage(written)) return undefined;
  // Generated code looks at a member of a oneof, or an `optional` field, only if it is set.
  const mayBeRequired = field.fieldKind === "message" && field.oneof === undefined && !field.proto.proto3Optional;
  const json = translate(toJson(schema, written, { useProtoFieldName: true, enumAsInteger: true }), mayBeRequired);
  const opaque = json.required === true && json.ignore === "IGNORE_ALWAYS";
  try {
    const rules = fromJson(FieldRulesSchema, opaque ? { required: true } : json, { ignoreUnknownFields: true });
    return { rules, opaque };
  } catch (thrown) {
    throw wrongRule(field.parent, `${field.name}: ${messageOf(thrown)}`);
  }
}

/** The name of the format that `translate` made this expression for. */
export function formatOfRuleId(id: string): string | undefined {
  return Object.keys(FORMATS).find((format) => id === `string.${format}`);
}

function translate(written: JsonValue, mayBeRequired: boolean): JsonObject {
  const { message, ...byType } = objectOf(written);
  const result: JsonObject = {};
  let isRequired = objectOf(message).required;
  for (const [type, value] of Object.entries(byType)) {
    const { ignore_empty, required, ...rules } = objectOf(value);
    isRequired ||= required;
    if (ignore_empty) result.ignore = "IGNORE_IF_ZERO_VALUE";
    for (const part of ["items", "keys", "values"]) if (rules[part]) rules[part] = translate(rules[part], false);
    for (const [format, [pattern, text]] of Object.entries(FORMATS).filter(([name]) => rules[name])) {
      const expression = `this.matches(${JSON.stringify(`^(${pattern})$`)})`;
      result.cel = [{ id: `string.${format}`, message: text, expression }];
      rules[format] = null;
    }
    result[type] = rules;
  }
  if (objectOf(message).skip) result.ignore = "IGNORE_ALWAYS";
  if (isRequired && mayBeRequired) result.required = true;
  return result;
}

function objectOf(value: JsonValue | undefined): JsonObject {
  return value instanceof Object && !Array.isArray(value) ? value : {};
}
