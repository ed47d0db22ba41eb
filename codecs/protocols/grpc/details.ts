import { fromBinary } from "@bufbuild/protobuf";
import { type Any, AnySchema } from "@bufbuild/protobuf/wkt";
import type { Metadata } from "../../core/metadata.ts";
import { WireReader } from "../../formats/protobuf/reader.ts";
import { tagOf, Wire } from "../../formats/protobuf/wire.ts";

/** Holds a google.rpc.Status. As metadata, it crosses every protocol as it is. */
export const DETAILS_KEY = "grpc-status-details-bin";
const DETAILS_TAG: number = tagOf(3, Wire.Bytes);

/** Details that cannot be read are left out: they must never change the status. */
export function detailsIn(metadata: Metadata): Any[] {
  const encoded = metadata.get(DETAILS_KEY);
  const details: Any[] = [];
  if (encoded === undefined) return details;
  const reader = new WireReader(encoded);
  try {
    while (reader.position < reader.end) {
      const tag = reader.tag();
      if (tag === DETAILS_TAG) details.push(fromBinary(AnySchema, reader.slice()));
      else reader.skip(tag);
    }
  } catch {
    return details;
  }
  return details;
}
