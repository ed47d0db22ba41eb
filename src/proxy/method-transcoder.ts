import {
  type BridgeError,
  badRequest,
  type Call,
  type Envelope,
  type Format,
  type JsonOptions,
  type Message,
  type MessageStream,
  messageOf,
  type Outbound,
  UNSUPPORTED_MEDIA_TYPE,
  unreadableReply,
  unreadableRequest,
} from "../../codecs/core/index.ts";
import {
  type Converter,
  convert,
  JSON_PRESETS,
  type JsonPreset,
  PLAIN_PROTOBUF,
  protobufSerializer,
} from "../../codecs/formats/index.ts";
import type { Profile } from "../../codecs/protocols/index.ts";
import { blaming } from "../../codecs/util/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import { jsonOptionsOf, restParameterOptionsOf } from "../config/json-options.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { MethodPolicy } from "../config/method-policy.ts";
import { restRuleOf } from "../router/method-routes.ts";
import { keyOf } from "../router/path-key.ts";
import type { Route } from "../router/route.ts";
import type { Method } from "../schema/methods.ts";
import type { RestRule } from "../schema/rest-rules.ts";
import { type Validator, validatorOf } from "../validate/validator.ts";
import type { RouteDemands } from "./mode.ts";
import { replyConversion, restAccepts } from "./rest/reply.ts";
import { RestRequest } from "./rest/request.ts";

/** Below this, compressing a reply costs more than it saves. */
const COMPRESS_REPLIES_FROM_BYTES = 1024;
/** JSON with its defaults printed is several times the size of its protobuf. */
const GROWTH_IN_CONVERSION = 8;
/** Every tRPC server reads this dialect, and a backend may know fields that our schema lacks. */
const BACKEND_JSON: JsonOptions = { ...JSON_PRESETS.trpc, defaults: "omit", unknownFields: "ignore" };

/** Converts the messages of one method, both ways, as one route and listener have it set. */
export class MethodTranscoder implements RouteDemands {
  readonly backendFormat: Format;
  readonly streamFormat: Format;
  readonly request: Converter;
  readonly rule: RestRule | undefined;
  readonly isRest: boolean;
  readonly validates: boolean;
  private readonly validator: Promise<Validator> | undefined;
  private readonly reply: Converter;
  private readonly restRequest: RestRequest | undefined;
  private readonly convertReply: typeof convert;
  /** Undefined for a path that has no schema, and goes as it is. */
  private readonly backendPath: string | undefined;
  private readonly caller: string;
  private readonly callee: string;
  private readonly httpMetadata: Profile["httpMetadata"];

  constructor(
    route: Route,
    client: ClientPlan,
    listener: ListenerPlan,
    method: Method | undefined,
    preset: JsonPreset,
    policy: MethodPolicy,
  ) {
    const entries = [listener.entry, client.entry, ...policy.entries, route.entry];
    const json = jsonOptionsOf(preset, entries);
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
    this.reply = converter(
      method?.output,
      backendJson,
      json,
      client.connection.maxReplyBytes,
      COMPRESS_REPLIES_FROM_BYTES,
    );
    const rule = method && preset === "rest" ? restRuleOf(route, method) : undefined;
    this.rule = rule;
    this.restRequest =
      method &&
      rule &&
      new RestRequest(route, rule, method.input, {
        formats: listener.formats,
        body: this.request.reading,
        parameters: restParameterOptionsOf(entries),
      });
    this.convertReply = (method && rule && replyConversion(rule, method.output)) ?? convert;
    this.validator = method && client.entry.validate ? validatorOf(method.input) : undefined;
    this.validates = this.validator !== undefined;
    this.isRest = route.entry.rest !== undefined;
    this.backendPath = method && nameOnBackend(method, client);
    this.caller = listener.name;
    this.callee = client.entry.callee ?? (client.name.includes(".") ? client.name : (method?.service ?? ""));
    this.httpMetadata = client.back.takesHttpMetadata ? listener.profile.httpMetadata : undefined;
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
          ? new Map([...metadata, ...this.httpMetadata(call.http, call.host, call.query)])
          : metadata,
      attachment,
    };
    return { path, envelope };
  }

  /** `path` is the one that matched the route. */
  message(call: Call, path: string): Message | Promise<Message> {
    return this.restRequest === undefined ? call.message() : this.restRequest.message(call, path);
  }

  messages(call: Call, path: string): MessageStream {
    return this.restRequest === undefined ? call.messages() : this.restRequest.messages(call, path);
  }

  toBackend(received: Message, format: Format): Message | Promise<Message> {
    if (this.validator === undefined) return blaming(unreadableRequest, () => convert(received, format, this.request));
    return this.validated(received).then((plain) => {
      // Each conversion is made once, and none that was not needed without the rules.
      const passes = received.serializer === protobufSerializer || format.serializer.fromProtobuf === undefined;
      return blaming(unreadableRequest, () => convert(passes ? received : plain, format, this.request));
    });
  }

  /** Gives the request as plain protobuf, if it meets its rules. */
  async validated(received: Message): Promise<Message> {
    const validate = await this.validator;
    try {
      const plain = await convert(received, PLAIN_PROTOBUF, this.request);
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

  /** For an answer that is one message. */
  accepts(call: Call): Format {
    return this.restRequest === undefined ? call.accepts : restAccepts(call);
  }

  toCaller(answer: Message, format: Format): Message | Promise<Message> {
    return blaming(blameBackend, () => this.convertReply(answer, format, this.reply));
  }
}

/** A Go server knows a streaming method only by its alias. */
function nameOnBackend(method: Method, { entry, back }: ClientPlan): string {
  const alias = back.streamsByAlias && method.kind !== "unary" ? method.optionAlias : undefined;
  return entry.method_names?.[method.path] ?? alias ?? method.path;
}

function blameBackend(thrown: unknown): BridgeError {
  return unreadableReply(messageOf(thrown));
}
