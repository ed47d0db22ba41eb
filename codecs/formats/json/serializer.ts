import type { Serializer } from "../../core/format.ts";
import type { Eventually } from "../../util/eventually.ts";
import type { OffloadJob } from "../../util/offload/job.ts";
import { offload } from "../../util/offload/offload.ts";
import { jsonToProtobuf, type ReadingOptions } from "./parse.ts";
import { protobufToJson, type WritingOptions } from "./print.ts";

export const readJson: OffloadJob<ReadingOptions, Eventually<Buffer>> = offload(import.meta.url, jsonToProtobuf);
export const writeJson: OffloadJob<WritingOptions, Eventually<Buffer>> = offload(import.meta.url, protobufToJson);

export const jsonSerializer: Serializer = {
  name: "json",
  trpcId: 2,
  contentTypes: ["application/json", "application/x-ndjson", "application/ndjson", "application/jsonl"],
  toProtobuf: readJson,
  fromProtobuf: writeJson,
};
