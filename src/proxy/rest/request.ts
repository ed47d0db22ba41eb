import {
  type Call,
  type ConversionOptions,
  type Format,
  type Formats,
  type JsonOptions,
  type Message,
  type MessageStream,
  type MessageType,
  message,
  NO_BYTES,
  only,
  reserve,
  type Serializer,
  unreadableRequest,
  type Workspace,
  withWorkspace,
} from "../../../codecs/core/index.ts";
import {
  Binder,
  charged,
  decodePairs,
  decompress,
  type FieldTable,
  jsonSerializer,
  LARGE_MESSAGE_BYTES,
  type MessageTable,
  protobufSerializer,
  type ReadingOptions,
  Tables,
  type Taken,
} from "../../../codecs/formats/index.ts";
import { acceptedFormat } from "../../../codecs/protocols/index.ts";
import { andThen, blaming, type Eventually } from "../../../codecs/util/index.ts";
import type { Route } from "../../router/route.ts";
import { type RestRule, updateMaskOf } from "../../schema/rest-rules.ts";
import { messageOfRestBody, messagesOf, OCTET_STREAM, RestBody } from "./body.ts";
import { chunksOf, httpBodyOf } from "./http-body.ts";
import { PathVariables } from "./path-variables.ts";
import { asksForEnumNumbers, asksForProtobuf, isSystemParameter } from "./system-parameters.ts";

const NO_BODY: Message = message(NO_BYTES, jsonSerializer);
const PROTOBUF_AS_OCTETS: Serializer = { ...protobufSerializer, contentTypes: [OCTET_STREAM] };

export interface RestReading {
  readonly formats: Formats;
  readonly body: ConversionOptions;
  /** The options for reading the path, the query and a form. */
  readonly parameters: JsonOptions;
}

/** Makes the requests of one REST route, as protobuf: the body first, and over it the path and the query. */
export class RestRequest {
  private readonly formats: Formats;
  private readonly tables: Tables;
  private readonly table: MessageTable;
  private readonly options: ReadingOptions;
  private readonly takesBody: boolean;
  private readonly body: RestBody;
  private readonly variables: PathVariables;
  /** Serves every call that binds only its path, since each overwrites all of the last one's values. */
  private readonly pathBinder: Binder;
  /** The fields that the query may not set. Undefined if the body is the whole request, which leaves it none. */
  private readonly taken: Taken | undefined;
  private readonly updateMask: FieldTable | undefined;
  /** Parameters by which the route was chosen, and which the request has no field for. */
  private readonly routing: ReadonlySet<string>;

  constructor(route: Route, rule: RestRule, type: MessageType, { formats, body, parameters }: RestReading) {
    const tables = Tables.of(type.registry);
    const ways = [...rule.variables.map(({ fields }) => fields), rule.bodyFields].map((fields) =>
      fields.map((field) => tables.field(field)),
    );
    const supplied = new Set(ways.flat().map(({ id }) => id));
    const mask = updateMaskOf(type.descriptor, rule.bodyFields);
    const routing = [route.entry.hash_key ?? [], route.rule?.conditions.map(({ key }) => key) ?? []].flat();
    this.formats = formats;
    this.tables = tables;
    this.table = tables.message(type.descriptor);
    this.options = { ...body, json: parameters };
    this.takesBody = rule.body !== "";
    this.body = new RestBody(rule, type, { ...body, supplied }, { ...this.options, supplied });
    this.variables = new PathVariables(rule, tables);
    this.pathBinder = this.newBinder();
    this.taken = rule.body === "*" ? undefined : takenBy(ways.filter((way) => way.length > 0));
    this.updateMask = mask && tables.field(mask);
    this.routing = new Set(routing.filter((key) => !this.table.byName.has(key.split(/[.[]/)[0] ?? "")));
  }

  /** `path` is the one that matched the route. */
  message(call: Call, path: string): Message | Promise<Message> {
    return andThen(this.received(call), (body) =>
      andThen(this.read(call, path, body), (request) => kept(request, call)),
    );
  }

  /** Each line, frame or chunk is a body, and each gets what the URL says. */
  messages(call: Call, path: string): MessageStream {
    const serializer = protobufSerializer;
    const { http } = call;
    // A WebSocket opens with a GET, whose rule has no body. Its frames are then whole requests.
    if (http?.upgrade !== false) return { serializer, messages: this.bindEach(call, path, call.messages().messages) };
    if (!this.takesBody || call.verb === "GET") return { serializer, messages: only(this.message(call, path)) };
    const bodies = this.body.isUpload
      ? uploaded(call, chunksOf(call, http))
      : messagesOf(call, this.body.mayBeArray).messages;
    return { serializer, messages: this.bindEach(call, path, bodies) };
  }

  /** The format in which the caller wants an answer that is one message. An upload's type says nothing of that. */
  accepts(call: Call): Format {
    const { accepts, headers, query } = call;
    const { compressor } = accepts;
    if (query !== "" && asksForProtobuf(query, this.table)) return { serializer: protobufSerializer, compressor };
    const { accept = "*/*" } = headers;
    const { isUpload } = this.body;
    const wanted = accept === "*/*" && !isUpload ? headers["content-type"] : accept;
    if (wanted === OCTET_STREAM) return { serializer: PROTOBUF_AS_OCTETS, compressor };
    return isUpload && !call.http?.upgrade
      ? { ...acceptedFormat({ accept }, this.formats, false), compressor }
      : accepts;
  }

  wantsEnumNumbers(query: string): boolean {
    return query !== "" && asksForEnumNumbers(query, this.table);
  }

  private newBinder(): Binder {
    return new Binder(this.tables, this.table, this.options);
  }

  private received(call: Call): Message | Promise<Message> {
    const { http, headers } = call;
    if (http?.upgrade && this.takesBody) return call.message();
    // No frame is read, but asking for them is what refuses a page of another origin.
    if (http?.upgrade) call.messages();
    if (!this.takesBody || http === undefined || call.verb === "GET") return NO_BODY;
    if (this.body.isUpload)
      return http.wholeBody().then((data) => kept(message(httpBodyOf(call, data), protobufSerializer), call));
    return http
      .wholeBody()
      .then((bytes) => messageOfRestBody(bytes, headers, this.formats, this.options.maxBytes, call.lifetime));
  }

  private async *bindEach(call: Call, path: string, bodies: AsyncIterable<Message>): AsyncGenerator<Message> {
    for await (const body of bodies) yield this.read(call, path, body);
  }

  private read(call: Call, path: string, body: Message): Eventually<Message> {
    if (body.compressor === undefined && body.bytes.length < LARGE_MESSAGE_BYTES)
      return this.readIn(undefined, call, path, body);
    return withWorkspace(call.lifetime, (workspace) => this.readIn(workspace, call, path, body));
  }

  private readIn(workspace: Workspace | undefined, call: Call, path: string, body: Message): Eventually<Message> {
    return blaming(unreadableRequest, () =>
      andThen(body.compressor === undefined ? body : decompress(body, this.options.maxBytes, workspace), (plain) =>
        andThen(
          charged(plain.bytes, workspace, () => this.body.read(plain)),
          (records) => this.bind(call, path, plain, records),
        ),
      ),
    );
  }

  private bind(call: Call, path: string, body: Message, records: Buffer): Message {
    const taken = call.query === "" ? undefined : this.taken;
    const mask = call.verb === "PATCH" ? this.updateMask : undefined;
    const binder = taken === undefined && mask === undefined ? this.pathBinder : this.newBinder();
    this.variables.bind(path, call.http?.url ?? path, binder);
    if (taken !== undefined) {
      for (const [name, text] of decodePairs(call.query))
        if (!this.routing.has(name) && !isSystemParameter(name, text, this.table)) binder.add(name, text, taken);
    }
    if (mask !== undefined && !binder.has(mask))
      for (const name of this.body.pathsIn(body, records).sort()) binder.add(`${mask.name}.paths`, name);
    return message(binder.finish(records), protobufSerializer);
  }
}

async function* uploaded(call: Call, chunks: AsyncIterable<Buffer>): AsyncGenerator<Message> {
  for await (const chunk of chunks) yield message(httpBodyOf(call, chunk), protobufSerializer);
}

function takenBy(ways: readonly (readonly FieldTable[])[]): Taken {
  const firsts = new Set(ways.flatMap((way) => way.slice(0, 1)));
  return new Map(
    [...firsts].map((first) => {
      const rests = ways.filter(([field]) => field === first).map((way) => way.slice(1));
      return [first, rests.some(({ length }) => length === 0) ? "whole" : takenBy(rests)];
    }),
  );
}

function kept(request: Message, { lifetime }: Call): Message {
  reserve(lifetime, request.bytes.length);
  return request;
}
