import {
  badRequest,
  type Call,
  type Formats,
  type Headers,
  type Lifetime,
  type Message,
  type MessageStream,
  type MessageType,
  type Serializer,
  UNSUPPORTED_MEDIA_TYPE,
} from "../../../codecs/core/index.ts";
import {
  ByteWriter,
  closeRecord,
  type FieldTable,
  formSerializer,
  jsonSerializer,
  type MessageTable,
  messageAt,
  multipartSerializer,
  openRecord,
  protobufSerializer,
  type ReadingOptions,
  readJson,
  Tables,
} from "../../../codecs/formats/index.ts";
import { mediaTypeOf, messageOfBody, opensWith, requestFormat } from "../../../codecs/protocols/index.ts";
import { andThen, type Eventually } from "../../../codecs/util/index.ts";
import { type RestRule, typeAt } from "../../schema/rest-rules.ts";
import { HTTP_BODY } from "./http-body.ts";
import { pathsInJson, pathsInProtobuf } from "./update-mask.ts";

/** On a REST rule this type means protobuf, as in tRPC-Go. */
export const OCTET_STREAM = "application/octet-stream";

const out: ByteWriter = new ByteWriter();

/** Puts a body where a rule says that it belongs: it is the whole request, or one field's value. */
export class RestBody {
  /** Whether the body is taken as bytes, whatever its Content-Type. */
  readonly isUpload: boolean;
  /** Whether one body's JSON can be an array. */
  readonly mayBeArray: boolean;
  private readonly way: readonly FieldTable[];
  /** The body's type. Undefined if its field is a list, a map or a scalar. */
  private readonly type: MessageType | undefined;
  private readonly table: MessageTable | undefined;
  /** The message that has the body's field. Undefined if the body is the whole request. */
  private readonly holder: MessageType | undefined;
  private readonly json: ReadingOptions;
  private readonly fieldJson: ReadingOptions;
  private readonly form: ReadingOptions;

  constructor({ bodyFields }: RestRule, request: MessageType, json: ReadingOptions, form: ReadingOptions) {
    const tables = Tables.of(request.registry);
    const type = typeAt(request, bodyFields);
    const field = bodyFields.at(-1);
    this.isUpload = type?.descriptor.typeName === HTTP_BODY;
    this.mayBeArray = field?.fieldKind === "list" || (type !== undefined && mayBeArray(type));
    this.way = bodyFields.map((each) => tables.field(each));
    this.type = type;
    this.table = type && tables.message(type.descriptor);
    this.holder = field && { descriptor: field.parent, registry: request.registry };
    this.json = json;
    this.fieldJson = { ...json, only: field?.number };
    this.form = form;
  }

  /** The request's records, from a body that is not compressed. */
  read({ bytes, serializer: labelled }: Message): Eventually<Buffer> {
    const { type, holder, way } = this;
    if (bytes.length === 0) return type === undefined ? bytes : wrapped(way, bytes);
    const serializer = this.serializerOf(bytes, labelled);
    if (holder !== undefined && serializer === jsonSerializer) {
      const records = readJson(bytes, holder, this.fieldJson);
      return way.length === 1 ? records : andThen(records, (inner) => wrapped(way.slice(0, -1), inner));
    }
    if (type === undefined || serializer.toProtobuf === undefined) {
      const wanted = type === undefined ? "JSON" : "JSON, a form or protobuf";
      throw badRequest(`the body of this call is ${wanted}, not ${serializer.name}`, UNSUPPORTED_MEDIA_TYPE);
    }
    const isForm = serializer === formSerializer || serializer === multipartSerializer;
    return andThen(serializer.toProtobuf(bytes, type, isForm ? this.form : this.json), (inner) => wrapped(way, inner));
  }

  /** The fields that a body names, for an update mask. `records` are what `read` made of it. */
  pathsIn({ bytes, serializer }: Message, records: Buffer): string[] {
    const { table } = this;
    if (table === undefined || bytes.length === 0) return [];
    if (serializer === jsonSerializer) return pathsInJson(bytes, table);
    return pathsInProtobuf(
      this.way.reduce((outer, { value }) => messageAt(outer, value.tag), records),
      table,
    );
  }

  private serializerOf(bytes: Buffer, labelled: Serializer): Serializer {
    if (labelled.contentTypes[0] === OCTET_STREAM) return protobufSerializer;
    // `curl -d` labels everything a form, and only a message has fields that a form could name.
    const isNoForm = labelled === formSerializer && (this.type === undefined || opensWith(bytes, '"['));
    return isNoForm ? jsonSerializer : labelled;
  }
}

/** Unlike a method's path, a rule takes any verb, and JSON under a type that means nothing to us, such as text/plain. */
export function messageOfRestBody(
  bytes: Buffer,
  headers: Headers,
  formats: Formats,
  maxBytes: number,
  lifetime: Lifetime,
): Message | Promise<Message> {
  const contentType = String(headers["content-type"] ?? "");
  const isUnknown = contentType !== "application/json" && !formats.serializerByContentType(mediaTypeOf(contentType));
  const isJson = isUnknown && (bytes.length === 0 || opensWith(bytes, '{["') || /\+json\b/i.test(contentType));
  const format = requestFormat(isJson ? { "content-encoding": headers["content-encoding"] } : headers, formats);
  return messageOfBody(bytes, format, contentType, maxBytes, lifetime);
}

export function mayBeArray({ descriptor }: MessageType): boolean {
  return /^google\.protobuf\.(List)?Value$/.test(descriptor.typeName);
}

export function messagesOf(call: Call, oneMayBeArray: boolean): MessageStream {
  return (oneMayBeArray ? undefined : call.listedMessages?.()) ?? call.messages();
}

function wrapped(way: readonly FieldTable[], content: Buffer): Buffer {
  return way.reduceRight((inner, { value }) => {
    out.reset();
    const start = openRecord(out, value);
    out.append(inner);
    closeRecord(out, value, start);
    return out.finish();
  }, content);
}
