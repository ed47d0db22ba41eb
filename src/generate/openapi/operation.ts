import type { DescField } from "@bufbuild/protobuf";
import type { MessageType } from "../../../codecs/core/index.ts";
import { commentOf, paragraphs } from "../comments.ts";
import { type Endpoint, isConditional } from "../endpoints.ts";
import { type JsonShape, type JsonView, membersOf, shapeOfField, shapeOfMessage } from "../shapes.ts";
import { type Components, type FieldPath, rulesOf, within } from "./components.ts";
import { ERROR, ERROR_RESPONSE } from "./errors.ts";
import { type JsonSchema, nonEmpty } from "./json-schema.ts";
import { defaultOf, pathParameters, queryParameters } from "./parameters.ts";
import { type Swagger, swaggerOf } from "./swagger.ts";

const JSON_TYPE = "application/json";
const NDJSON_TYPE = "application/x-ndjson";
const RAW_BYTES = { "*/*": { schema: { type: "string", format: "binary" } } } as const;

/** A method's name takes any verb. It is listed under POST, and under those that there is a reason to use. */
export function documentedVerbs({ verbs, rest, method, route }: Endpoint): readonly string[] {
  if (rest !== undefined || route.verbs.length > 0) return verbs;
  // An EventSource can only GET.
  const wanted = ["POST", swaggerOf(method).method?.trim().toUpperCase(), method.kind === "server_streaming" && "GET"];
  return nonEmpty(verbs.filter((verb) => wanted.includes(verb))) ?? verbs.slice(0, 1);
}

/** `names` are those of the wildcards in its path. */
export function operationOf(
  endpoint: Endpoint,
  verb: string,
  names: ReadonlyMap<number, string>,
  components: Components,
): object {
  const { method, rest, json } = endpoint;
  const { descriptor, input } = method;
  const swagger = swaggerOf(method);
  const view: JsonView = { registry: input.registry, json, direction: "request" };
  const body = verb === "GET" ? "" : (rest?.body ?? "*");
  const inPath = rest?.variables.map(({ fields }) => fields) ?? [];
  const elsewhere = body === "" ? inPath : [...inPath, rest?.bodyFields ?? []];
  const parameters = [
    ...(rest ? pathParameters(rest, names, view, components) : []),
    ...(body === "*" ? [] : queryParameters(input.descriptor, elsewhere, swagger, view, components)),
  ];
  const comment = commentOf(descriptor);
  return {
    tags: [method.service],
    summary: swagger.title || comment.split(/\n\n|(?<=\.)\s|(?<=。)/, 1)[0]?.replaceAll("\n", " ") || descriptor.name,
    description:
      paragraphs(
        swagger.description,
        comment,
        descriptor.proto.clientStreaming &&
          !rest &&
          "A WebSocket on this path carries the stream too: one JSON text frame a message, and an empty one to end.",
        isConditional(endpoint) && "This route takes only the requests that meet its hosts, headers or rule.",
      ) || undefined,
    deprecated: descriptor.deprecated || descriptor.parent.deprecated || undefined,
    parameters: nonEmpty(parameters),
    requestBody: body === "" ? undefined : requestBody(endpoint, inPath, swagger, view, components),
    responses: { 200: success(endpoint, { ...view, direction: "reply" }, components), default: ERROR_RESPONSE },
  };
}

function requestBody(
  endpoint: Endpoint,
  inPath: readonly FieldPath[],
  swagger: Swagger,
  view: JsonView,
  components: Components,
): object {
  const { input, descriptor } = endpoint.method;
  const fields = endpoint.rest?.bodyFields ?? [];
  const field = fields.at(-1);
  if (isRawBody(endpoint, input, fields)) return { description: "Bytes of any type.", content: RAW_BYTES };
  const shape = shapeAt(input, fields);
  const plain = components.of(shape, view, field && rulesOf({ field }, view), fields.reduce(within, inPath));
  const schema = withDocumentedParams(plain, shape, swagger, view);
  if (descriptor.proto.clientStreaming)
    return { description: "One message a line. The schema is that of a line.", content: { [NDJSON_TYPE]: { schema } } };
  return {
    description: (field && commentOf(field)) || undefined,
    required: true,
    content: { [JSON_TYPE]: { schema } },
  };
}

/** Adds a method's documented parameters. They belong to that method, so they go beside the message's schema. */
function withDocumentedParams(
  schema: JsonSchema,
  shape: JsonShape,
  { params = [] }: Swagger,
  view: JsonView,
): JsonSchema {
  const members = shape.kind === "object" && params.length > 0 ? membersOf(shape.descriptor, view) : [];
  const documented = members.flatMap(({ field, key, shape }) => {
    const param = params.find(({ name }) => name === field.name || name === field.jsonName);
    // A schema that is written out lacks the fields of the path.
    const isInBody = schema.properties === undefined || Object.hasOwn(Object(schema.properties), key);
    return param && isInBody ? [{ key, required: param.required, value: defaultOf(param.default, shape) }] : [];
  });
  if (documented.length === 0) return schema;
  return {
    type: "object",
    allOf: [schema],
    properties: Object.fromEntries(documented.map(({ key, value }) => [key, { default: value }])),
    required: nonEmpty(documented.filter(({ required }) => required).map(({ key }) => key)),
  };
}

function success(endpoint: Endpoint, view: JsonView, components: Components): object {
  const { output, descriptor } = endpoint.method;
  const fields = endpoint.rest?.responseFields ?? [];
  if (isRawBody(endpoint, output, fields))
    return { description: "Bytes, of the type that the backend names.", content: RAW_BYTES };
  const schema = components.of(shapeAt(output, fields), view);
  if (!descriptor.proto.serverStreaming) return { description: "The reply.", content: { [JSON_TYPE]: { schema } } };
  const line = (key: string, value: JsonSchema): JsonSchema => ({
    type: "object",
    properties: { [key]: value },
    required: [key],
  });
  return {
    description: paragraphs(
      "A stream of replies. The schemas are those of one line, and of one event's data.",
      "As NDJSON, a failure after the first message is a last line with `error`. As server-sent events, which `Accept` asks for, the last event is `end`, or `error` with the error as its data.",
    ),
    content: {
      [NDJSON_TYPE]: { schema: { oneOf: [line("result", schema), line("error", ERROR)] } },
      "text/event-stream": { schema },
    },
  };
}

function shapeAt({ descriptor, registry }: MessageType, fields: readonly DescField[]): JsonShape {
  const field = fields.at(-1);
  return field === undefined ? shapeOfMessage(descriptor, registry) : shapeOfField(field, registry);
}

function isRawBody({ rest }: Endpoint, type: MessageType, fields: readonly DescField[]): boolean {
  const shape = shapeAt(type, fields);
  return rest !== undefined && shape.kind === "object" && shape.descriptor.typeName === "google.api.HttpBody";
}
