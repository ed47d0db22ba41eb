import type { JsonOptions } from "../../codecs/core/index.ts";
import { JSON_PRESETS, type JsonPreset } from "../../codecs/formats/index.ts";
import type { JsonKeys } from "./keys.ts";

/** The entries of a listener, a client and a route, in that order: the nearest to the route wins. */
type Entries = readonly ({ readonly json?: JsonKeys } | undefined)[];

/** `preset` is the default for the way in which the method is called. */
export function jsonOptionsOf(preset: JsonPreset, entries: Entries): JsonOptions {
  return entries.map((entry) => entry?.json).reduce(withKeys, JSON_PRESETS[preset]);
}

function withKeys(base: JsonOptions, keys: JsonKeys | undefined): JsonOptions {
  const { names, enums, defaults, unknownFields } = keys?.preset === undefined ? base : JSON_PRESETS[keys.preset];
  return {
    names: keys?.names ?? names,
    enums: keys?.enums ?? enums,
    defaults: keys?.defaults ?? defaults,
    unknownFields: keys?.unknown_fields ?? unknownFields,
  };
}

/** An unknown parameter of a REST call is refused, unless an entry says that unknown fields are ignored. */
export function restParameterOptionsOf(entries: Entries): JsonOptions {
  return { ...jsonOptionsOf("rest", entries), unknownFields: jsonOptionsOf("trpc", entries).unknownFields };
}
