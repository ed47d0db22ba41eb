import { z } from "zod";
import { descriptionOf } from "./descriptions.ts";
import { isMap } from "./document.ts";
import { entriesOf } from "./fields.ts";
import {
  clientKeys,
  clientSectionKeys,
  fileKeys,
  globalKeys,
  listenerKeys,
  logWriterKeys,
  pluginKeys,
  routeKeys,
  serverKeys,
} from "./keys.ts";

type SchemaNode = Record<string, unknown>;

/** The JSON Schema for editors. It covers both files, since one file may hold both halves. */
export function configurationJsonSchema(): object {
  const frameworkPlugins = z.looseObject({
    log: z.record(z.string(), entriesOf(logWriterKeys)).optional(),
    global: entriesOf(pluginKeys).optional(),
  });
  const clientSection = clientSectionKeys.extend({ service: entriesOf(clientKeys).optional() });
  const file = z
    .looseObject({
      global: globalKeys,
      modules: fileKeys.shape.modules,
      server: serverKeys.extend({ service: entriesOf(listenerKeys).optional() }),
      client: z.union([entriesOf(clientKeys), clientSection]),
      plugins: z.union([entriesOf(pluginKeys), frameworkPlugins]),
      router: entriesOf(routeKeys),
    })
    .partial()
    .meta({ title: "trpc-bridge configuration" });
  return forEditors(z.toJSONSchema(file, { target: "draft-7", io: "input" }), [], "#");
}

/** Adds descriptions, short spellings and null, which counts as unset. `keys` lead to the node, as does `pointer`. */
function forEditors(node: SchemaNode, keys: readonly string[], pointer: string): SchemaNode {
  const { short, propertyNames: _names, ...long } = node;
  if (short !== undefined) {
    const shortForm = short === "item" ? { $ref: `${pointer}/anyOf/0/items` } : short;
    return { anyOf: [forEditors(long, keys, `${pointer}/anyOf/0`), shortForm] };
  }
  const { properties, additionalProperties, items, anyOf, type } = long;
  const below = (child: unknown, step: string, ...key: string[]): unknown =>
    isMap(child) ? forEditors(child, [...keys, ...key], `${pointer}/${step}`) : child;
  if (isMap(properties)) {
    const described = Object.entries(properties).map(([key, child]) => [
      key,
      { description: descriptionOf(keys, key), ...Object(below(child, `properties/${key}`, key)) },
    ]);
    long.properties = Object.fromEntries(described);
  }
  if (type === "object") long.additionalProperties = below(additionalProperties ?? false, "additionalProperties");
  if (items !== undefined) long.items = below(items, "items");
  if (Array.isArray(anyOf)) long.anyOf = anyOf.map((each, index) => below(each, `anyOf/${index}`));
  else if (type !== undefined) long.type = [...new Set([type, "null"].flat())];
  return long;
}
