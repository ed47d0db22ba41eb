import type { Serializer } from "../format.ts";
import { jsonToProtobuf } from "./parse.ts";
import { protobufToJson } from "./print.ts";

export const jsonSerializer: Serializer = {
  name: "json",
  trpcId: 2,
  contentTypes: ["application/json", "application/x-ndjson", "application/ndjson", "application/jsonl"],
  toProtobuf: jsonToProtobuf,
  fromProtobuf: protobufToJson,
};
