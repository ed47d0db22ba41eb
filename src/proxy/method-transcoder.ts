import {
  type BridgeError,
  badRequest,
  type Call,
  type Envelope,
  type Format,
  type JsonOptions,
  type Lifetime,
  type Message,
  type MessageStream,
  type Metadata,
  message,
  messageOf,
  NO_BYTES,
  type Outbound,
  reserve,
  type Serializer,
  UNSUPPORTED_MEDIA_TYPE,
  unreadableReply,
  unreadableRequest,
  type Workspace,
  withKeys,
  withWorkspace,
} from "../../codecs/core/index.ts";
import {
  type Converter,
  convert,
  convertedSerializer,
  JSON_PRESETS,
  type JsonPreset,
  jsonSerializer,
  LARGE_MESSAGE_BYTES,
  multipartSerializer,
  PLAIN_PROTOBUF,
  protobufSerializer,
  querySerializer,
} from "../../codecs/formats/index.ts";
import type { Profile } from "../../codecs/protocols/index.ts";
import { andThen, blaming, type Eventually } from "../../codecs/util/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import { bodyOptionsOf, jsonOptionsOf, parameterOptionsOf } from "../config/json-options.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { MethodPolicy } from "../config/method-policy.ts";
import { restRuleOf } from "../router/method-routes.ts";
import { keyOf } from "../router/path-key.ts";
import type { Route } from "../router/route.ts";
import type { VisibilityView } from "../schema/hiding/visibility-view.ts";
import type { Method } from "../schema/methods.ts";
import type { RestRule } from "../schema/rest-rules.ts";
import { type Validator, validatorOf } from "../validate/validator.ts";
import { filteredSerializer, MessageFilter, withholding } from "./message-filter.ts";
import type { RouteDemands } from "./mode.ts";
import { mayBeArray, messagesOf } from "./rest/body.ts";
import { answersWithFile, replyConversion } from "./rest/reply.ts";
import { RestRequest } from "./rest/request.ts";

/** Below this, compressing a reply costs more than it saves. */
const COMPRESS_REPLIES_FROM_BYTES = 1024;
/** JSON with its defaults printed is several times the size of its protobuf. */
const GROWTH_IN_CONVERSION = 8;
/** Every tRPC server reads this dialect, and a backend may know fields that our schema lacks. */
const BACKEND_JSON: JsonOptions = { ...JSON_PRESETS.trpc, defaults: "omit", unknownFields: "ignore" };

const EMPTY_ANSWER: Message = message(Buffer.from("{}"), jsonSerializer);

/** Where a method's messages go, and whose settings they meet. */
export interface TranscoderSite {
  readonly route: Route;
  readonly client: ClientPlan;
  readonly listener: ListenerPlan;
  readonly policy: MethodPolicy;
  /** Set if the client's schema has anything that is hidden from the listener's callers. */
  readonly view: VisibilityView | undefined;
}

/** Converts the messages of one method, both ways, as one route and listener have it set. */
export class MethodTranscoder implements RouteDemands {
  readonly backendFormat: Format;
  readonly streamFormat: Format;
  /** The method and its REST rule, as callers may see them. */
  readonly method: Method | undefined;
  readonly rule: RestRule | undefined;
  readonly isRest: boolean;
  readonly isDownload: boolean;
  readonly validates: boolean;
  readonly hides: boolean;
  readonly prefersUnary: boolean;
  private readonly request: Converter;
  /** Converts a request that is the query of a GET. */
  private readonly query: Converter;
  private readonly requestFilter: MessageFilter | undefined;
  private readonly replyFilter: MessageFilter | undefined;
  /** The REST rule as it is written, with any hidden fields that it names. */
  private readonly writtenRule: RestRule | undefined;
  private readonly hidesAnswer: boolean;
  private readonly validator: Promise<Validator> | undefined;
  private readonly reply: Converter;
  private readonly restRequest: RestRequest | undefined;
  private readonly convertReply: typeof convert;
  /** The method's name on the backend. Undefined for a path that has no schema, and goes as it is. */
  private readonly backendPath: string | undefined;
  private readonly caller: string;
  private readonly callee: string;
  private readonly httpMetadata: Profile["httpMetadata"];
  private readonly lowerCaseKeys: boolean;
  /** A GET's query reaches the backend only as metadata, beside an empty message. */
  private readonly isQueryMetadata: boolean;
  private readonly replyHeaders: Outbound["replyHeaders"];
  private readonly preservesHost: boolean;

  constructor(site: TranscoderSite, declared: Method | undefined, preset: JsonPreset, enums?: JsonOptions["enums"]) {
    const { route, client, listener, policy } = site;
    this.requestFilter = declared && site.view && MessageFilter.ofRequests(declared, site.view);
    this.replyFilter = declared && site.view && MessageFilter.ofReplies(declared, site.view);
    this.hides = this.requestFilter !== undefined || this.replyFilter !== undefined;
    const view = this.hides ? site.view : undefined;
    const method = declared && (view?.method(declared) ?? declared);
    const accepting = (options: JsonOptions): JsonOptions =>
      view === undefined ? options : { ...options, droppedFields: view.droppedNames };
    const entries = [listener.entry, client.entry, ...policy.entries, route.entry];
    const json = accepting(bodyOptionsOf(preset, entries, listener.profile));
    const parameters = accepting(parameterOptionsOf(preset, entries, listener.profile));
    const backendJson =
      client.back.relaysTo === "web"
        ? { ...jsonOptionsOf("trpc", [client.entry]), unknownFields: "ignore" as const }
        : BACKEND_JSON;
    const converter = (
      type: Converter["type"],
      from: JsonOptions,
      to: JsonOptions,
      maxBytes: number,
      compressFromBytes: number,
    ): Converter => ({
      type,
      reading: { json: from, maxBytes },
      writing: { json: to, maxBytes: maxBytes * GROWTH_IN_CONVERSION },
      compressFromBytes,
    });
    const { serializer, compressor } = client.format;
    this.backendFormat = client.format;
    this.streamFormat = {
      serializer,
      compressor: compressor && client.back.carries(compressor, true) ? compressor : undefined,
    };
    this.request = converter(method?.input, json, backendJson, listener.options.maxRequestBytes, 1);
    this.query = converter(method?.input, parameters, backendJson, listener.options.maxRequestBytes, 1);
    this.reply = converter(
      method?.output,
      backendJson,
      enums === undefined ? json : { ...json, enums },
      client.connection.maxReplyBytes,
      listener.profile.compressesFromBytes ?? COMPRESS_REPLIES_FROM_BYTES,
    );
    const written = declared && preset === "rest" ? restRuleOf(route, declared) : undefined;
    const rule = declared && written && (view?.rule(written, declared) ?? written);
    this.method = method;
    this.writtenRule = written;
    this.hidesAnswer = written !== undefined && view?.hidesAnswer(written) === true;
    this.rule = rule;
    this.restRequest =
      method &&
      rule &&
      new RestRequest(route, rule, method.input, {
        formats: listener.formats,
        body: this.request.reading,
        parameters,
      });
    this.convertReply = (method && rule && replyConversion(rule, method.output)) ?? convert;
    const validated = client.entry.validate ? declared?.input : undefined;
    this.validator = validated && validatorOf((this.requestFilter && view?.validatedType(validated)) ?? validated);
    this.isDownload = method !== undefined && rule !== undefined && answersWithFile(rule, method.output);
    this.validates = this.validator !== undefined;
    this.isRest = route.entry.rest !== undefined;
    this.prefersUnary = listener.profile.prefersUnary ?? false;
    this.backendPath = method && nameOnBackend(method, client);
    this.replyHeaders = listener.metadata.backendHeaders;
    this.preservesHost = route.entry.preserve_host === true;
    this.caller = listener.name;
    this.callee = client.entry.callee ?? (client.name.includes(".") ? client.name : (method?.service ?? ""));
    this.httpMetadata = client.back.takesHttpMetadata ? listener.profile.httpMetadata : undefined;
    this.lowerCaseKeys = client.back.lowerCaseKeys ?? false;
    this.isQueryMetadata = !method && this.httpMetadata !== undefined && client.back.refusesQueries === true;
  }

  /** Whether a REST call's query asks for the reply's enums as numbers. */
  wantsEnumNumbers(call: Call): boolean {
    return this.restRequest?.wantsEnumNumbers(call.query) === true;
  }

  outbound(call: Call): Outbound {
    const { caller, callee, flags, oneWay, metadata, attachment } = call.envelope;
    const path = this.backendPath ?? (call.http === undefined ? call.path : keyOf(call.path));
    const envelope: Envelope = {
      caller: caller || this.caller,
      callee: callee || this.callee || path.slice(1, Math.max(1, path.lastIndexOf("/"))),
      flags,
      oneWay,
      metadata:
        this.httpMetadata !== undefined && call.http !== undefined
          ? this.withEntries(metadata, this.httpMetadata(call.http, call.host, call.query))
          : metadata,
      attachment,
    };
    // What stands for the host of a caller that does not speak HTTP is no host.
    const host = (this.preservesHost && call.http !== undefined && call.host) || undefined;
    return { path, envelope, replyHeaders: this.replyHeaders, host };
  }

  /** The caller's own entries of these names go, in any letter case, since a backend takes them for the gateway's word. */
  private withEntries(sent: Metadata, entries: readonly [string, Buffer][]): Metadata {
    const names = entries.map(([key]) => key.toLowerCase());
    const metadata = withKeys(sent, (key) => !names.includes(key.toLowerCase()));
    for (const [key, value] of entries) metadata.set(this.lowerCaseKeys ? key.toLowerCase() : key, value);
    return metadata;
  }

  /** `path` is the one that matched the route. */
  message(call: Call, path: string): Message | Promise<Message> {
    if (this.restRequest !== undefined) return this.restRequest.message(call, path);
    if (this.isQueryMetadata) return andThen(call.message(), withoutQuery);
    if (!call.capabilities?.multipartTakesQuery || call.query === "") return call.message();
    return andThen(call.message(), (received) => withQuery(received, call));
  }

  messages(call: Call, path: string): MessageStream {
    if (this.restRequest !== undefined) return this.restRequest.messages(call, path);
    return messagesOf(call, this.method === undefined || mayBeArray(this.method.input));
  }

  toBackend(received: Message, format: Format, lifetime: Lifetime): Message | Promise<Message> {
    const crossesAsItIs = this.requestFilter === undefined && !this.validates && isSameProtobuf(received, format);
    if (crossesAsItIs) return received;
    if (isLight(received, format)) return this.convertRequest(received, format, this.converterOf(received));
    return this.convertHeavyRequest(received, format, lifetime);
  }

  private convertHeavyRequest(received: Message, format: Format, lifetime: Lifetime): Promise<Message> {
    return withWorkspace(lifetime, (workspace) =>
      this.convertRequest(received, format, { ...this.converterOf(received), workspace }),
    );
  }

  private convertRequest(received: Message, format: Format, converter: Converter): Message | Promise<Message> {
    const filter = this.requestFilter;
    if (this.validator === undefined) {
      return blaming(unreadableRequest, () =>
        filter === undefined ? convert(received, format, converter) : filter.convert(received, format, converter),
      );
    }
    return this.validated(received, converter.workspace).then((plain) => {
      if (filter !== undefined) {
        const writable = { ...format, serializer: filteredSerializer(received.serializer, format.serializer) };
        return blaming(unreadableRequest, () => convert(plain, writable, converter));
      }
      // Each conversion is made once, and none that was not needed without the rules.
      const passes = received.serializer === protobufSerializer || format.serializer.fromProtobuf === undefined;
      return blaming(unreadableRequest, () => convert(passes ? received : plain, format, converter));
    });
  }

  /** The serialization that `toBackend` gives to a stream's messages of this one. */
  streamSerializer(from: Serializer): Serializer {
    return this.requestFilter === undefined
      ? convertedSerializer(from, this.streamFormat, this.request)
      : filteredSerializer(from, this.streamFormat.serializer);
  }

  /** Gives the request as plain protobuf with nothing hidden in it, if it meets its rules. */
  async validated(received: Message, workspace: Workspace | undefined): Promise<Message> {
    const validate = await this.validator;
    try {
      const converter =
        workspace === undefined ? this.converterOf(received) : { ...this.converterOf(received), workspace };
      const plain = await (this.requestFilter?.toProtobuf(received, converter) ??
        convert(received, PLAIN_PROTOBUF, converter));
      if (plain.serializer !== protobufSerializer) {
        const cause = `a request in ${plain.serializer.name} cannot be validated; send JSON or protobuf`;
        throw badRequest(cause, UNSUPPORTED_MEDIA_TYPE);
      }
      await validate?.(plain.bytes);
      return plain;
    } catch (thrown) {
      throw unreadableRequest(thrown);
    }
  }

  /** The format in which the caller wants an answer that is one message. */
  accepts(call: Call): Format {
    return this.restRequest === undefined ? call.accepts : this.restRequest.accepts(call);
  }

  toCaller(answer: Message, format: Format, lifetime: Lifetime): Message | Promise<Message> {
    const crossesAsItIs = this.replyFilter === undefined && this.rule === undefined && isSameProtobuf(answer, format);
    if (crossesAsItIs) return answer;
    return isLight(answer, format)
      ? this.convertAnswer(answer, format, this.reply)
      : this.convertHeavyAnswer(answer, format, lifetime);
  }

  private convertHeavyAnswer(answer: Message, format: Format, lifetime: Lifetime): Promise<Message> {
    return withWorkspace(lifetime, (workspace) => this.convertAnswer(answer, format, { ...this.reply, workspace }));
  }

  private convertAnswer(answer: Message, format: Format, converter: Converter): Message | Promise<Message> {
    const filter = this.replyFilter;
    if (filter !== undefined) return withholding(() => this.filteredReply(answer, format, filter, converter));
    return blaming(blameBackend, () => this.convertReply(answer, format, converter));
  }

  /** A body that a plugin has written for a successful call, without what is hidden. Throws if it cannot be read. */
  pluginBody(body: Buffer, serializer: Serializer | undefined): Buffer {
    if (this.hidesAnswer) return serializer === protobufSerializer ? Buffer.alloc(0) : EMPTY_ANSWER.bytes;
    return this.replyFilter?.pluginBody(body, serializer, this.writtenRule) ?? body;
  }

  private filteredReply(
    answer: Message,
    format: Format,
    filter: MessageFilter,
    converter: Converter,
  ): Eventually<Message> {
    if (this.hidesAnswer) return EMPTY_ANSWER;
    if (this.convertReply === convert) return filter.convert(answer, format, converter);
    return andThen(filter.toProtobuf(answer, converter), (plain) => this.convertReply(plain, format, converter));
  }

  private converterOf({ serializer }: Message): Converter {
    return serializer === querySerializer ? this.query : this.request;
  }
}

/** A Go server knows a streaming method only by its alias. */
function nameOnBackend(method: Method, { entry, back }: ClientPlan): string {
  const alias = back.streamsByAlias && method.kind !== "unary" ? method.optionAlias : undefined;
  return entry.method_names?.[method.path] ?? alias ?? method.path;
}

function withoutQuery(received: Message): Message {
  return received.serializer === querySerializer ? message(NO_BYTES, jsonSerializer) : received;
}

function withQuery(received: Message, { query, lifetime }: Call): Message {
  if (received.serializer !== multipartSerializer) return received;
  reserve(lifetime, query.length + received.bytes.length);
  return message(Buffer.concat([Buffer.from(`${query}&`, "latin1"), received.bytes]), multipartSerializer);
}

/** Such a message is converted at once, so it is enough to charge the result. */
function isLight({ bytes, compressor }: Message, wanted: Format): boolean {
  if (compressor !== undefined) return false;
  return bytes.length < (wanted.compressor === undefined ? LARGE_MESSAGE_BYTES : COMPRESS_REPLIES_FROM_BYTES);
}

function isSameProtobuf(sent: Format, wanted: Format): boolean {
  return (
    sent.serializer === protobufSerializer &&
    wanted.serializer === protobufSerializer &&
    sent.compressor === wanted.compressor
  );
}

function blameBackend(thrown: unknown): BridgeError {
  return unreadableReply(messageOf(thrown));
}
