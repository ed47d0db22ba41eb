import type { JsonOptions } from "../../codecs/core/index.ts";
import { JSON_PRESETS, type JsonPreset } from "../../codecs/formats/index.ts";
import type { Profile } from "../../codecs/protocols/index.ts";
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

/** The options for reading a query. Whether it may name unknown fields is the profile's default, and the entries' say. */
export function parameterOptionsOf(preset: JsonPreset, entries: Entries, profile: Profile): JsonOptions {
  const usual = profile.ignoresUnknownParameters ? "rest" : preset === "rest" ? "trpc" : preset;
  return { ...bodyOptionsOf(preset, entries, profile), unknownFields: jsonOptionsOf(usual, entries).unknownFields };
}

/** The options for reading a body. Only `unknown_fields` lifts a profile's refusal of unknown enum names under REST. */
export function bodyOptionsOf(preset: JsonPreset, entries: Entries, profile: Profile): JsonOptions {
  const json = jsonOptionsOf(preset, entries);
  if (profile.bindsAsGo && preset === "trpc") return { ...json, bindsAsGo: true };
  const refuses =
    preset === "rest" && profile.refusesUnknownEnums && entries.every((entry) => !entry?.json?.unknown_fields);
  return refuses ? { ...json, refusesUnknownEnums: true } : json;
}
