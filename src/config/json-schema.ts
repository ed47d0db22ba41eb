import { z } from "zod";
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

/** The JSON Schema for editors. It covers both files, since one file may hold both halves. */
export function configurationJsonSchema(): object {
  const frameworkPlugins = z.looseObject({
    log: z.record(z.string(), z.array(logWriterKeys)).optional(),
    global: z.array(pluginKeys).optional(),
  });
  const file = z
    .looseObject({
      global: globalKeys,
      modules: fileKeys.shape.modules,
      server: serverKeys.extend({ service: z.array(listenerKeys).optional() }),
      client: z.union([z.array(clientKeys), clientSectionKeys.extend({ service: z.array(clientKeys).optional() })]),
      plugins: z.union([z.array(pluginKeys), frameworkPlugins]),
      router: z.array(routeKeys),
    })
    .partial()
    .meta({ title: "trpc-bridge configuration" });
  return z.toJSONSchema(file, {
    target: "draft-7",
    io: "input",
    override({ jsonSchema }): void {
      if (jsonSchema.type === "object" && jsonSchema.properties !== undefined)
        jsonSchema.additionalProperties ??= false;
      // A list may be one value, `json` may be a preset's name, and null counts as unset.
      if (jsonSchema.anyOf !== undefined) Object.assign(jsonSchema, { type: undefined, items: undefined });
      delete jsonSchema.propertyNames;
      if (jsonSchema.anyOf !== undefined) jsonSchema.anyOf = [...jsonSchema.anyOf, { type: "null" }];
      else if (jsonSchema.type !== undefined) {
        const types = [jsonSchema.type, "null", jsonSchema.orPreset === undefined ? [] : "string"].flat();
        Object.assign(jsonSchema, { type: [...new Set(types)], orPreset: undefined });
      }
    },
  });
}
