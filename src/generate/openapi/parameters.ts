import { type DescMessage, ScalarType } from "@bufbuild/protobuf";
import type { Template } from "../../schema/path-template.ts";
import type { RestRule } from "../../schema/rest-rules.ts";
import { commentOf, paragraphs } from "../comments.ts";
import { Namer } from "../names.ts";
import { innermost, isFloat, type JsonShape, type JsonView, membersOf, scalarName, shapeOfField } from "../shapes.ts";
import { type Components, type FieldPath, isJust, isRequired, rulesOf, within } from "./components.ts";
import type { JsonSchema } from "./json-schema.ts";
import type { Swagger } from "./swagger.ts";

/** Nested messages multiply. Past these limits a message is one parameter, given whole as JSON. */
const MAX_DEPTH = 4;
const MAX_PARAMETERS = 100;

const isWildcard = (segment: string): boolean => segment === "*" || segment === "**";

/**
 * A name for each wildcard, by its segment's index. In OpenAPI a parameter holds no slash, so
 * `{name=shelves/*}` is spelled out as `shelves/{shelves}`.
 */
export function wildcardNames({ segments, variables }: Template): Map<number, string> {
  const namer = new Namer("-");
  const names = new Map<number, string>();
  for (const [index, segment] of segments.entries()) {
    if (!isWildcard(segment)) continue;
    const variable = variables.find(({ start, end }) => start <= index && index < end);
    const isWhole = variable !== undefined && variable.end - variable.start === 1;
    const before = /^[\w.-]+$/.exec(segments[index - 1] ?? "")?.[0];
    names.set(index, namer.take((isWhole ? undefined : before) ?? variable?.name ?? "segment"));
  }
  return names;
}

export function openApiPath({ segments, verb }: Template, names: ReadonlyMap<number, string>): string {
  return `/${spelled(segments, names).join("/")}${verb && `:${verb}`}`;
}

function spelled(segments: readonly string[], names: ReadonlyMap<number, string>): string[] {
  return segments.map((segment, index) => (names.has(index) ? `{${names.get(index)}}` : segment));
}

export function pathParameters(
  { template: { segments }, variables }: RestRule,
  names: ReadonlyMap<number, string>,
  view: JsonView,
  components: Components,
): object[] {
  return [...names].map(([index, name]) => {
    const variable = variables.find(({ start, end }) => start <= index && index < end);
    const field = variable?.fields.at(-1);
    const whole = variable && spelled(segments, names).slice(variable.start, variable.end).join("/");
    const isWhole = whole === `{${name}}`;
    const description = paragraphs(
      field && commentOf(field),
      variable && !(isWhole && name === variable.name) && `The field \`${variable.name}\` is set to \`${whole}\`.`,
      segments[index] === "**" &&
        `${index === segments.length - 1 ? "The rest of the path" : "Any number of segments"}. Its slashes must not be escaped.`,
    );
    const schema =
      field && isWhole
        ? components.of(shapeOfField(field, view.registry), view, rulesOf({ field }, view))
        : { type: "string" };
    return { name, in: "path", required: true, description: description || undefined, schema };
  });
}

interface Nesting {
  readonly descriptor: DescMessage;
  readonly prefix: string;
  readonly outer: readonly DescMessage[];
  readonly elsewhere: readonly FieldPath[];
  /** Whether the message must be there, without which nothing in it has to. */
  readonly isDemanded: boolean;
}

/** A query parameter for each field of the request, but for those that are given `elsewhere`. */
export function queryParameters(
  request: DescMessage,
  elsewhere: readonly FieldPath[],
  swagger: Swagger,
  view: JsonView,
  components: Components,
): object[] {
  const parameters: object[] = [];
  const queue: Nesting[] = [{ descriptor: request, prefix: "", outer: [], elsewhere, isDemanded: true }];
  let count = request.fields.length;
  for (const { descriptor, prefix, outer, elsewhere, isDemanded } of queue) {
    for (const member of membersOf(descriptor, view)) {
      const { field, key, shape, comment } = member;
      if (field.kind !== "field" || elsewhere.some((path) => isJust(path, field))) continue;
      const name = prefix + (/^\w+$/.test(key) ? key : field.name);
      const inner = within(elsewhere, field);
      const required = isDemanded && isRequired(member, view);
      const chain = [...outer, descriptor];
      const fits = ({ fields }: DescMessage): boolean =>
        chain.length < MAX_DEPTH && count + fields.length <= MAX_PARAMETERS;
      if (
        shape.kind === "object" &&
        (inner.length > 0 || (!chain.includes(shape.descriptor) && fits(shape.descriptor)))
      ) {
        count += shape.descriptor.fields.length;
        const nested = { descriptor: shape.descriptor, prefix: `${name}.`, outer: chain, elsewhere: inner };
        queue.push({ ...nested, isDemanded: required || inner.length > 0 });
        continue;
      }
      const documented = swagger.params?.find((each) =>
        [name, prefix + field.name, prefix + field.jsonName].includes(each.name),
      );
      const schema = {
        ...components.of(shape, view, rulesOf(member, view)),
        default: documented && defaultOf(documented.default, shape),
      };
      parameters.push({
        name,
        in: "query",
        description: comment || undefined,
        required: required || documented?.required || undefined,
        deprecated: field.deprecated || undefined,
        ...serialized(schema, shape, field.fieldKind === "map"),
      });
    }
  }
  return parameters;
}

function serialized(schema: JsonSchema, shape: JsonShape, isMapField: boolean): object {
  const isText = !["object", "any", "value"].includes(innermost(shape).kind);
  const asJson = { type: "string", contentMediaType: "application/json" };
  if (isMapField)
    return {
      style: "deepObject",
      explode: true,
      schema: isText ? schema : { ...schema, additionalProperties: asJson },
    };
  if (isText) return { schema };
  const isListField = shape.kind === "list" && shape.element.kind !== "value";
  if (isListField) return { schema: { ...schema, items: { ...asJson, contentSchema: schema.items } } };
  return { content: { "application/json": { schema } } };
}

/** The option holds every default as text. Undefined if it does not fit the field. */
export function defaultOf(text: string, shape: JsonShape): unknown {
  if (text === "") return undefined;
  if (shape.kind === "enum") return /^-?\d+$/.test(text) ? Number(text) : text;
  if (shape.kind !== "scalar") return ["timestamp", "duration", "fieldMask"].includes(shape.kind) ? text : undefined;
  if (shape.scalar === ScalarType.BOOL) return /^(true|false)$/i.test(text) ? /^t/i.test(text) : undefined;
  if (!isFloat(shape.scalar) && !scalarName(shape.scalar).endsWith("32")) return text;
  return Number.isFinite(Number(text)) ? Number(text) : undefined;
}
