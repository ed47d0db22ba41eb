import { create, toBinary } from "@bufbuild/protobuf";
import { type Any, AnySchema } from "@bufbuild/protobuf/wkt";
import { BridgeError, type MessageType, type Metadata, withKeys } from "../../codecs/core/index.ts";
import {
  ByteWriter,
  JSON_PRESETS,
  protobufToJson,
  tagOf,
  Wire,
  WireReader,
  withoutHidden,
} from "../../codecs/formats/index.ts";
import { DETAILS_KEY, detailsIn } from "../../codecs/protocols/index.ts";
import type { VisibilityView } from "../schema/hiding/visibility-view.ts";
import type { Schema } from "../schema/load.ts";
import { errorDetailsSchema } from "../schema/standard.ts";

const DETAIL_OPTIONS = { json: JSON_PRESETS.standard, maxBytes: 2 ** 20 } as const;
/** The fields of google.rpc.Status. */
const STATUS_TAGS = { code: tagOf(1, Wire.Varint), message: tagOf(2, Wire.Bytes), details: tagOf(3, Wire.Bytes) };

const out: ByteWriter = new ByteWriter();

/** Adds the JSON form of gRPC's rich error details. With a view, they are printed as its callers may see them. */
export function withDetails(error: BridgeError, schema: Schema | undefined, view?: VisibilityView): BridgeError {
  const details = detailsIn(error.metadata).map((detail) => {
    const name = typeNameOf(detail);
    return detailAsJson(detail, view?.visibleType(name) ?? typeNamed(name, schema));
  });
  return details.length === 0 ? error : error.with({ details });
}

/** A failure with nothing hidden in its details, and no quotation of a body that the gateway has not looked into. */
export function withoutHiddenDetails(
  error: BridgeError,
  schema: Schema | undefined,
  view: VisibilityView,
): BridgeError {
  const { options } = error;
  const metadata = withVisibleDetails(error.metadata, schema, view);
  const leadingMetadata = options.leadingMetadata && withVisibleDetails(options.leadingMetadata, schema, view);
  const text = options.messageWithoutBody ?? error.message;
  if (metadata === error.metadata && leadingMetadata === options.leadingMetadata && text === error.message)
    return error;
  return new BridgeError(error.code, text, { ...options, metadata, leadingMetadata });
}

/** Metadata whose google.rpc.Status has been filtered. A detail that cannot be read is left out. */
export function withVisibleDetails(metadata: Metadata, schema: Schema | undefined, view: VisibilityView): Metadata {
  const isDetails = (key: string): boolean => key.toLowerCase() === DETAILS_KEY;
  if (metadata.size === 0 || ![...metadata.keys()].some(isDetails)) return metadata;
  const others = withKeys(metadata, (key) => !isDetails(key));
  const details = detailsIn(metadata).flatMap((detail) => visibleDetail(detail, schema, view) ?? []);
  const status = metadata.get(DETAILS_KEY);
  const encoded = status && withDetailsReplaced(status, details);
  return encoded === undefined ? others : others.set(DETAILS_KEY, encoded);
}

function visibleDetail(detail: Any, schema: Schema | undefined, { hidden }: VisibilityView): Buffer | undefined {
  const type = typeNamed(typeNameOf(detail), schema);
  if (type === undefined) return undefined;
  try {
    const value = withoutHidden(Buffer.from(detail.value), type, { hidden });
    return Buffer.from(toBinary(AnySchema, create(AnySchema, { typeUrl: detail.typeUrl, value })));
  } catch {
    return undefined;
  }
}

/** Undefined if the status is malformed. */
function withDetailsReplaced(status: Buffer, details: readonly Buffer[]): Buffer | undefined {
  const reader = new WireReader(status);
  out.reset();
  try {
    while (reader.position < reader.end) {
      const start = reader.position;
      const tag = reader.tag();
      reader.skip(tag);
      if (tag === STATUS_TAGS.code || tag === STATUS_TAGS.message) out.append(status, start, reader.position);
    }
  } catch {
    return undefined;
  }
  for (const detail of details) {
    out.varint(STATUS_TAGS.details);
    out.varint(detail.length);
    out.append(detail);
  }
  return out.finish();
}

function typeNameOf({ typeUrl }: Any): string {
  return typeUrl.slice(typeUrl.lastIndexOf("/") + 1);
}

function typeNamed(name: string, schema: Schema | undefined): MessageType | undefined {
  const { registry } = schema?.registry.getMessage(name) ? schema : errorDetailsSchema();
  const descriptor = registry.getMessage(name);
  return descriptor && { descriptor, registry };
}

/** A detail of an unknown type keeps its bytes. */
function detailAsJson({ typeUrl, value }: Any, type: MessageType | undefined): object {
  const raw = { "@type": typeUrl, value: Buffer.from(value).toString("base64") };
  if (type === undefined) return raw;
  try {
    const json: unknown = JSON.parse(protobufToJson(Buffer.from(value), type, DETAIL_OPTIONS).toString());
    return type.descriptor.typeName.startsWith("google.protobuf.")
      ? { "@type": typeUrl, value: json }
      : { "@type": typeUrl, ...Object(json) };
  } catch {
    return raw;
  }
}
