import { METHODS } from "node:http";
import type { DescField, DescMessage, DescMethod } from "@bufbuild/protobuf";
import { type MessageType, messageOf } from "../../codecs/core/index.ts";
import { type Place, ProblemFound, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { withLazyMembers } from "./lazy-members.ts";
import type { FieldOutline, MessageOutline } from "./outline.ts";
import { parseTemplate, shapeOf, type Template, type TemplateVariable } from "./path-template.ts";

/** One verb and path by which a method is called, checked against its messages. */
export interface RestRule {
  /** The HTTP verb in upper case, or `ANY_VERB`. */
  readonly verb: string;
  /** The template as written. */
  readonly path: string;
  readonly template: Template;
  readonly variables: readonly PathVariable[];
  /** What the HTTP body holds: empty for no body, `*` for the whole request, or else a dotted field path. */
  readonly body: string;
  /** The way from the request to the field that `body` names; empty if it names none. */
  readonly bodyFields: readonly DescField[];
  /** The dotted path of the field that the response holds; empty for the whole reply. */
  readonly responseBody: string;
  readonly responseFields: readonly DescField[];
  /** The request's FieldMask that a PATCH fills from its body, if the query does not. */
  readonly updateMask: DescField | undefined;
  readonly place: Place;
}

export interface PathVariable<Field = DescField> extends TemplateVariable {
  /** The way from the request to its field. */
  readonly fields: readonly Field[];
}

const FIELD_MEMBERS = ["variables", "bodyFields", "responseFields", "updateMask"] as const;

interface CheckedRule<Field> extends Omit<RestRule, (typeof FIELD_MEMBERS)[number]> {
  readonly variables: readonly PathVariable<Field>[];
  readonly bodyFields: readonly Field[];
  readonly responseFields: readonly Field[];
}

interface MethodOutline<Field> {
  readonly name: string;
  readonly input: MessageOutline<Field>;
  readonly output: MessageOutline<Field>;
}

export interface WrittenRule {
  readonly verb: string;
  readonly path: string;
  readonly body: string | undefined;
  readonly responseBody: string | undefined;
}

/** A rule that does not fit its method. It gets no route, but still says which routes' guards are the method's. */
export interface BrokenRule {
  /** The HTTP verb in upper case, or `ANY_VERB`. */
  readonly verb: string;
  /** The paths that the rule may have been meant for. */
  readonly template: Template;
  readonly mistake: string;
}

interface OptionRules {
  readonly rest: readonly RestRule[];
  readonly brokenRules: readonly BrokenRule[];
}

/** HttpRule, as the options decode. Google's and tRPC's have the same fields. */
interface HttpRule {
  readonly pattern?: { readonly case?: string; readonly value?: string | { kind?: string; path?: string } };
  readonly body?: string;
  readonly responseBody?: string;
  readonly additionalBindings?: readonly HttpRule[];
}

export const ANY_VERB = "*";
const NO_BROKEN_RULES: readonly BrokenRule[] = [];
const OPTIONS = ["google.api.http", "trpc.api.http", "trpc.v2.api.http"] as const;

/**
 * The REST rules in a method's options. A broken rule is only a warning, since the method can still be called by its
 * name.
 */
export function optionRules(
  read: (option: string) => unknown,
  ruleOf: (written: WrittenRule) => RestRule,
  place: Place,
  problems: Problems,
): OptionRules {
  const written = OPTIONS.flatMap((name) => {
    const option = read(name);
    return option instanceof Object ? flattened(option) : [];
  });
  // A file for both frameworks says the same in two options.
  const distinct = written.length < 2 ? written : new Map(written.map((rule) => [JSON.stringify(rule), rule])).values();
  let brokenRules = NO_BROKEN_RULES;
  const rest = [...distinct].flatMap((rule) => {
    try {
      return ruleOf(rule);
    } catch (thrown) {
      problems.warn(place, `${messageOf(thrown)}; until then the rule is left out`);
      brokenRules = [...brokenRules, brokenRule(rule, messageOf(thrown))];
      return [];
    }
  });
  return { rest, brokenRules };
}

function brokenRule({ verb: written, path }: WrittenRule, mistake: string): BrokenRule {
  const verb = METHODS.find((each) => each === written.trim().toUpperCase()) ?? ANY_VERB;
  try {
    return { verb, template: parseTemplate(path), mistake };
  } catch {
    // Only the segments before the first that is not plain can be trusted.
    const [plain = ""] = /^(?:\/[\w.~-]+(?=[/:]|$))*/.exec(path.trim().replace(/^\/*/, "/")) ?? [];
    return { verb, template: parseTemplate(`${plain}/**`), mistake };
  }
}

function flattened({ pattern, body, responseBody, additionalBindings = [] }: HttpRule): WrittenRule[] {
  const { case: verb = "", value = "" } = pattern ?? {};
  const { kind = "", path = "" } = typeof value === "string" ? { kind: verb, path: value } : value;
  const own = verb === "" && additionalBindings.length > 0 ? [] : [{ verb: kind, path, body, responseBody }];
  return [...own, ...additionalBindings.flatMap(flattened)];
}

/** Throws `ProblemFound` if the rule does not fit the method. */
export function restRule(written: WrittenRule, method: DescMethod, place: Place): RestRule {
  const rule = checkedRule<DescField>(written, method, place);
  return { ...rule, updateMask: rule.verb === "PATCH" ? updateMaskOf(method.input, rule.bodyFields) : undefined };
}

/** As `restRule`, for a method whose descriptors are not built. They are built when the rule's fields are asked for. */
export function lazyRestRule<Field extends FieldOutline<Field>>(
  written: WrittenRule,
  outline: MethodOutline<Field>,
  descriptor: () => DescMethod,
  place: Place,
): RestRule {
  const { verb, path, template, body, responseBody } = checkedRule(written, outline, place);
  const known = { verb, path, template, body, responseBody, place };
  return withLazyMembers(known, FIELD_MEMBERS, () => restRule(written, descriptor(), place));
}

function checkedRule<Field extends FieldOutline<Field>>(
  written: WrittenRule,
  method: MethodOutline<Field>,
  place: Place,
): CheckedRule<Field> {
  const { path, responseBody = "" } = written;
  const verb = written.verb.trim().toUpperCase();
  // A GET has no body, so its fields come from the query whatever the rule says.
  const body = verb === "GET" ? "" : (written.body ?? "");
  try {
    if (verb === "") throw new Error("the rule needs a verb and a path, as in get: /v1/things");
    if (verb !== ANY_VERB && !METHODS.includes(verb))
      throw new Error(`"${verb}" is not an HTTP verb${didYouMean(verb, METHODS)}`);
    const template = parseTemplate(path);
    const variables = template.variables.map((variable) => pathVariable(variable, method.input));
    const bodyFields = body === "" || body === "*" ? [] : fieldsAt(body, method.input);
    const responseFields = responseBody === "" || responseBody === "*" ? [] : fieldsAt(responseBody, method.output);
    return { verb, path, template, variables, body, bodyFields, responseBody, responseFields, place };
  } catch (thrown) {
    const name = ["the REST rule", verb, path, "of", method.name].filter(Boolean).join(" ");
    throw new ProblemFound(place, `mend ${name}: ${messageOf(thrown)}`);
  }
}

/** A key that is equal for two rules that clash. Of those, the first is served. */
export function claimOf({ verb, template }: RestRule): string {
  return `${verb} ${shapeOf(template)}`;
}

/** The message that `bodyFields` or `responseFields` lead to; undefined for a list, a map or a scalar. */
export function typeAt(root: MessageType, fields: readonly DescField[]): MessageType | undefined {
  const field = fields.at(-1);
  if (field === undefined) return root;
  return field.fieldKind === "message" ? { descriptor: field.message, registry: root.registry } : undefined;
}

/** The one FieldMask of a request whose body is a message in one of its fields. */
export function updateMaskOf(request: DescMessage, bodyFields: readonly DescField[]): DescField | undefined {
  const masks = request.fields.filter(
    ({ fieldKind, message }) => fieldKind === "message" && message.typeName === "google.protobuf.FieldMask",
  );
  const body = bodyFields.at(-1);
  const hasFields =
    body?.fieldKind === "message" && !/^google\.(protobuf\.|api\.HttpBody$)/.test(body.message.typeName);
  return hasFields && masks.length === 1 ? masks[0] : undefined;
}

function pathVariable<Field extends FieldOutline<Field>>(
  variable: TemplateVariable,
  request: MessageOutline<Field>,
): PathVariable<Field> {
  const fields = fieldsAt(variable.name, request);
  const { fieldKind, message } = fields.at(-1) ?? {};
  if (fieldKind === "map" || (message && !message.typeName.startsWith("google.protobuf."))) {
    const kind = fieldKind === "list" ? "list of messages" : fieldKind;
    throw new Error(`{${variable.name}} is a ${kind}, and a path holds only single values and lists of them`);
  }
  return { ...variable, fields };
}

function fieldsAt<Field extends FieldOutline<Field>>(path: string, root: MessageOutline<Field>): Field[] {
  const fields: Field[] = [];
  for (const name of path.split(".")) {
    const outer = fields.at(-1);
    if (outer !== undefined && outer.fieldKind !== "message")
      throw new Error(`${path} leads through ${outer.name}, which is not a single message`);
    const { typeName, fields: known } = outer?.message ?? root;
    const field = known.find((each) => each.name === name) ?? known.find((each) => each.jsonName === name);
    if (field === undefined) {
      const names = known.map((each) => each.name);
      throw new Error(`${typeName} has no field "${name}"${didYouMean(name, names)}`);
    }
    fields.push(field);
  }
  return fields;
}
