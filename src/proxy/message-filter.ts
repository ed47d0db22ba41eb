import {
  BridgeError,
  badRequest,
  Code,
  type Format,
  type Message,
  type MessageType,
  message,
  type Serializer,
  SizeLimitExceeded,
  UNSUPPORTED_MEDIA_TYPE,
} from "../../codecs/core/index.ts";
import {
  type Converter,
  convert,
  type FilterOptions,
  Form,
  filterJson,
  filterProtobuf,
  HidingRules,
  isJson,
  jsonSerializer,
  PLAIN_PROTOBUF,
  protobufSerializer,
  withoutHidden,
} from "../../codecs/formats/index.ts";
import { andThen, blaming, type Eventually } from "../../codecs/util/index.ts";
import type { VisibilityView } from "../schema/hiding/visibility-view.ts";
import type { Method } from "../schema/methods.ts";
import { type RestRule, typeAt } from "../schema/rest-rules.ts";
import { HTTP_BODY } from "./rest/http-body.ts";

/**
 * Takes what is hidden out of the requests or the replies of one method. Their converter has the visible type, and so
 * neither reads nor prints a hidden field. Whatever that would still let through is filtered as protobuf.
 */
export class MessageFilter {
  /** With all its fields. */
  private readonly type: MessageType;
  private readonly options: FilterOptions;
  /** Converting by the visible type is not enough, even to or from JSON. */
  private readonly checksValues: boolean;

  /** Undefined if no request of the method can hold anything hidden. */
  static ofRequests({ input, output }: Method, { hidden }: VisibilityView): MessageFilter | undefined {
    const rules = HidingRules.of(input.registry, hidden);
    const table = rules.tables.message(input.descriptor);
    const hasMask = table.fields.some(({ value }) => value.message?.form === Form.FieldMask);
    const isNeeded = rules.canHold(table) || (hasMask && rules.canHold(rules.tables.message(output.descriptor)));
    return isNeeded ? new MessageFilter(input, { hidden, replyType: output.descriptor.typeName }, rules) : undefined;
  }

  /** Undefined if no reply of the method can hold anything hidden. */
  static ofReplies({ output }: Method, { hidden }: VisibilityView): MessageFilter | undefined {
    const rules = HidingRules.of(output.registry, hidden);
    const isNeeded = rules.canHold(rules.tables.message(output.descriptor));
    return isNeeded ? new MessageFilter(output, { hidden }, rules) : undefined;
  }

  private constructor(type: MessageType, options: FilterOptions, rules: HidingRules) {
    this.type = type;
    this.options = options;
    this.checksValues = rules.canHoldValues(rules.tables.message(type.descriptor));
  }

  /** As `convert`, but it throws for a message that it cannot look into. */
  convert(source: Message, wanted: Format, converter: Converter): Eventually<Message> {
    const serializer = filteredSerializer(source.serializer, wanted.serializer);
    const format = serializer === wanted.serializer ? wanted : { serializer, compressor: wanted.compressor };
    const crossesJson =
      source.serializer === jsonSerializer ||
      (source.serializer === protobufSerializer && serializer === jsonSerializer);
    if (crossesJson && !this.checksValues) return convert(source, format, converter);
    return andThen(this.toProtobuf(source, converter), (plain) => convert(plain, format, converter));
  }

  /** The message as plain protobuf, with nothing hidden in it. */
  toProtobuf(source: Message, converter: Converter): Eventually<Message> {
    if (source.serializer.toProtobuf === undefined && source.bytes.length > 0) throw this.uninspectable(source);
    return andThen(convert(source, PLAIN_PROTOBUF, converter), ({ bytes }) =>
      andThen(filterProtobuf(bytes, this.type, this.options), (kept) => message(kept, protobufSerializer)),
    );
  }

  /** Filters a body that a plugin has written in a reply's place. `rule` is the REST rule that it answers. */
  pluginBody(body: Buffer, serializer: Serializer | undefined, rule: RestRule | undefined): Buffer {
    const fields = rule?.responseFields ?? [];
    const type = typeAt(this.type, fields);
    if (body.length === 0 || (rule !== undefined && type?.descriptor.typeName === HTTP_BODY)) return body;
    if (serializer === protobufSerializer && type !== undefined) return withoutHidden(body, type, this.options);
    if (!isJson(body.toString())) throw new Error("the method has hidden fields, so answer in JSON or protobuf");
    const holder = type ?? typeAt(this.type, fields.slice(0, -1)) ?? this.type;
    return filterJson(body, holder, this.options.hidden, type === undefined ? fields.at(-1)?.number : undefined);
  }

  private uninspectable({ serializer: { name } }: Message): Error {
    return this.options.replyType === undefined
      ? new Error(`the reply is ${name}, in which hidden fields cannot be found`)
      : badRequest(`this method takes no request in ${name}; send JSON or protobuf`, UNSUPPORTED_MEDIA_TYPE);
  }
}

/** A filtered message is always written anew, so where the wanted serialization cannot be, another stands in. */
export function filteredSerializer(from: Serializer, wanted: Serializer): Serializer {
  if (wanted.fromProtobuf !== undefined) return wanted;
  return from.fromProtobuf === undefined ? jsonSerializer : from;
}

/** Why a reply cannot be read goes only to the log, since the reason may quote a hidden value. */
export function withholding(work: () => Eventually<Message>): Eventually<Message> {
  return blaming(withheldReply, work);
}

function withheldReply(cause: unknown): BridgeError {
  const reason = cause instanceof SizeLimitExceeded ? cause.message : "it does not fit the method; the log says why";
  return new BridgeError(Code.ReplyUnreadable, `cannot read the backend's reply: ${reason}`, {
    fault: "backend",
    cause,
  });
}
