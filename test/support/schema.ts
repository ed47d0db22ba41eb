import { JSON_PRESETS } from "../../codecs/formats/json/presets.ts";
import { jsonSerializer } from "../../codecs/formats/json/serializer.ts";
import { Problems } from "../../src/files/problems.ts";
import { loadSchema } from "../../src/schema/load.ts";

export const load = (paths, include = [], problems = new Problems()) =>
  loadSchema({ paths: [paths].flat(), include }, problems);

export function typeOf({ registry }, name) {
  const descriptor = registry.getMessage(name);
  if (!descriptor) throw new Error(`no type ${name}`);
  return { descriptor, registry };
}

export const options = (preset = "trpc", maxBytes = 64 << 20) => ({ json: JSON_PRESETS[preset] ?? preset, maxBytes });
export const parse = (type, json, preset) => jsonSerializer.toProtobuf(Buffer.from(json), type, options(preset));
export const print = (type, bytes, preset) =>
  jsonSerializer.fromProtobuf(Buffer.from(bytes), type, options(preset)).toString();
