import type { Any } from "@bufbuild/protobuf/wkt";
import type { BridgeError } from "../../codecs/core/index.ts";
import { JSON_PRESETS, protobufToJson } from "../../codecs/formats/index.ts";
import { detailsIn } from "../../codecs/protocols/index.ts";
import type { Schema } from "../schema/load.ts";
import { errorDetailsSchema } from "../schema/standard.ts";

const DETAIL_OPTIONS = { json: JSON_PRESETS.standard, maxBytes: 2 ** 20 } as const;

/** Adds the JSON form of gRPC's rich error details. */
export function withDetails(error: BridgeError, schema: Schema | undefined): BridgeError {
  const details = detailsIn(error.metadata).map((detail) => detailAsJson(detail, schema));
  return details.length === 0 ? error : error.with({ details });
}

/** A detail of an unknown type keeps its bytes. */
function detailAsJson({ typeUrl, value }: Any, schema: Schema | undefined): object {
  const name = typeUrl.slice(typeUrl.lastIndexOf("/") + 1);
  const { registry } = schema?.registry.getMessage(name) ? schema : errorDetailsSchema();
  const descriptor = registry.getMessage(name);
  const raw = { "@type": typeUrl, value: Buffer.from(value).toString("base64") };
  if (descriptor === undefined) return raw;
  try {
    const json: unknown = JSON.parse(
      protobufToJson(Buffer.from(value), { descriptor, registry }, DETAIL_OPTIONS).toString(),
    );
    return name.startsWith("google.protobuf.")
      ? { "@type": typeUrl, value: json }
      : { "@type": typeUrl, ...Object(json) };
  } catch {
    return raw;
  }
}
