import { z } from "zod";
import type { Plugin } from "../api/plugin.ts";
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
import { polarisSelectorKeys } from "./polaris.ts";
import { etcdRegistryKeys, polarisRegistryKeys } from "./registrations.ts";
import { dnsKeys, etcdRoutesKeys, etcdSelectorKeys } from "./registries.ts";

type SchemaNode = Record<string, unknown>;

/** Stands beside the keys of every plugin entry, and says which props go with which name. */
const PROPS_BY_NAME = "#/definitions/propsByName";

/** The JSON Schema for editors, with the props of these plugins. It covers both files, since one may hold both halves. */
export function configurationJsonSchema(plugins: readonly Plugin[]): object {
  const frameworkPlugins = z.looseObject({
    log: z.record(z.string(), entriesOf(logWriterKeys)).optional(),
    global: entriesOf(pluginKeys).optional(),
    selector: sectionsOf({
      dns: dnsKeys,
      etcd: etcdSelectorKeys,
      polarismesh: polarisSelectorKeys,
      polaris: sameAs("selector"),
    }),
    registry: sectionsOf({ etcd: etcdRegistryKeys, polarismesh: polarisRegistryKeys, polaris: sameAs("registry") }),
    config: sectionsOf({ etcd: etcdRoutesKeys }),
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
  const cases = plugins.flatMap(({ name, props }) => (props instanceof z.ZodType ? [{ name, props }] : []));
  const allOf = cases.map(({ name, props }, index) => ({
    if: { type: "object", properties: { name: { const: name } }, required: ["name"] },
    // biome-ignore lint/suspicious/noThenProperty: JSON Schema's keyword
    then: {
      type: "object",
      properties: {
        props: forEditors(
          plainSchemaOf(props),
          ["props", name],
          `${PROPS_BY_NAME}/allOf/${index}/then/properties/props`,
        ),
      },
    },
  }));
  const { $schema } = z.toJSONSchema(z.unknown(), { target: "draft-7" });
  return { $schema, ...forEditors(plainSchemaOf(file), [], "#"), definitions: { propsByName: { allOf } } };
}

function plainSchemaOf(keys: z.ZodType): SchemaNode {
  const { $schema: _dialect, ...node } = z.toJSONSchema(keys, { target: "draft-7", io: "input" });
  return node;
}

/** Sections by name. Any other name is a module's, or Go's. */
function sectionsOf(shape: z.ZodRawShape): z.ZodType {
  return z.looseObject(shape).partial().optional();
}

/** A section named `polaris` has the keys of its neighbour `polarismesh`. */
function sameAs(type: string): z.ZodType {
  return z
    .unknown()
    .meta({ allOf: [{ $ref: `#/properties/plugins/anyOf/1/properties/${type}/properties/polarismesh` }] });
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
    if ("props" in properties) long.allOf = [{ $ref: PROPS_BY_NAME }];
  }
  if (type === "object") long.additionalProperties = below(additionalProperties ?? false, "additionalProperties");
  if (items !== undefined) long.items = below(items, "items");
  if (Array.isArray(anyOf)) long.anyOf = anyOf.map((each, index) => below(each, `anyOf/${index}`));
  else if (type !== undefined) long.type = [...new Set([type, "null"].flat())];
  return long;
}
