import type { Conversion, ConversionOptions, MessageType, Serializer } from "../../core/format.ts";
import { offload } from "../../util/offload/offload.ts";
import { Tables } from "../json/tables.ts";
import { Binder } from "./bind.ts";
import { bindFormAsGo, bindMultipartAsGo } from "./go-bind.ts";
import { printFormAsGo } from "./go-print.ts";
import { decodePairs } from "./pairs.ts";

function pairsToProtobuf(bytes: Buffer, type: MessageType, options: ConversionOptions): Buffer {
  if (options.json.bindsAsGo) return bindFormAsGo(bytes.toString("latin1"), type.descriptor);
  const tables = Tables.of(type.registry);
  const binder = new Binder(tables, tables.message(type.descriptor), options);
  for (const [name, text] of decodePairs(bytes.toString("latin1"))) binder.add(name, text);
  return binder.finish();
}

function partsToProtobuf(bytes: Buffer, type: MessageType, options: ConversionOptions): Buffer {
  if (options.json.bindsAsGo) return bindMultipartAsGo(bytes.toString("latin1"), type.descriptor);
  return pairsToProtobuf(bytes, type, options);
}

function protobufToPairs(bytes: Buffer, type: MessageType, { maxBytes }: ConversionOptions): Buffer {
  return printFormAsGo(bytes, type.descriptor, maxBytes);
}

/** A pair costs ten times what a member of JSON does. */
const LARGE_BYTES = 32 * 1024;
const toProtobuf: Conversion = offload(import.meta.url, pairsToProtobuf, LARGE_BYTES);

// Go answers a query or a multipart form in JSON, under the request's id.
const ANSWERED_IN_JSON = { replyType: "application/json", toProtobuf } as const;

/** The query of a GET. */
export const querySerializer: Serializer = { name: "query", trpcId: 130, contentTypes: [], ...ANSWERED_IN_JSON };

/** A multipart form. Its bytes are URL-encoded pairs too, since the front has taken the parts apart. */
export const multipartSerializer: Serializer = {
  name: "multipart",
  trpcId: 131,
  contentTypes: ["multipart/form-data"],
  ...ANSWERED_IN_JSON,
  toProtobuf: offload(import.meta.url, partsToProtobuf, LARGE_BYTES),
};

export const formSerializer: Serializer = {
  name: "form",
  trpcId: 129,
  contentTypes: ["application/x-www-form-urlencoded"],
  toProtobuf,
};

/** The form in which tRPC-Go answers a form. It is not registered, since no other caller can ask for it. */
export const goFormSerializer: Serializer = {
  ...formSerializer,
  fromProtobuf: offload(import.meta.url, protobufToPairs, LARGE_BYTES / 8),
};
