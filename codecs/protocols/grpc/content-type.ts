import type { Serializer } from "../../core/format.ts";
import type { Formats } from "../../core/formats.ts";
import { protobufSerializer } from "../../formats/protobuf/serializer.ts";

const RAW_BYTES_ID = 4;

/** The serializer for the part behind the `+` of a content type. A subtype that we do not know passes as bytes. */
export function serializerOfSubtype(subtype: string | undefined, formats: Formats): Serializer {
  if (subtype === undefined || subtype === "proto") return protobufSerializer;
  return formats.serializers.get(subtype) ?? { name: subtype, trpcId: RAW_BYTES_ID, contentTypes: [] };
}

export function contentTypeOf(serializer: Serializer): string {
  return serializer === protobufSerializer
    ? "application/grpc"
    : `application/grpc+${serializer.name.replace(/[^\w.-]/g, "-")}`;
}
