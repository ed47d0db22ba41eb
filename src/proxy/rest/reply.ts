import { type Format, type Message, type MessageType, message } from "../../../codecs/core/index.ts";
import {
  type Converter,
  convert,
  jsonSerializer,
  messageAt,
  PLAIN_PROTOBUF,
  protobufSerializer,
  Tables,
  writeJson,
} from "../../../codecs/formats/index.ts";
import { andThen, type Eventually } from "../../../codecs/util/index.ts";
import { type RestRule, typeAt } from "../../schema/rest-rules.ts";
import { contentOf, HTTP_BODY } from "./http-body.ts";

/** Whether the rule answers with the content of an HttpBody. */
export function answersWithFile({ responseFields }: RestRule, reply: MessageType): boolean {
  return typeAt(reply, responseFields)?.descriptor.typeName === HTTP_BODY;
}

/**
 * Answers with less than the whole reply: the field that `response_body` names, or the content of an HttpBody.
 * Undefined if the rule answers with the reply as it is.
 */
export function replyConversion({ responseFields }: RestRule, reply: MessageType): typeof convert | undefined {
  const tables = Tables.of(reply.registry);
  const messages = responseFields.filter((field) => field.fieldKind === "message");
  const type = typeAt(reply, messages) ?? reply;
  const isDownload = type.descriptor.typeName === HTTP_BODY;
  if (responseFields.length === 0 && !isDownload) return undefined;
  const tags = messages.map((field) => tables.field(field).value.tag);
  // A list, a map or a scalar is no message, so only JSON can hold it alone.
  const [field] = responseFields.slice(messages.length);

  function pick({ bytes, serializer }: Message, wanted: Format, converter: Converter): Eventually<Message> {
    if (serializer !== protobufSerializer)
      throw new Error(`the reply is ${serializer.name}, in which no field can be found`);
    const inner = tags.reduce(messageAt, bytes);
    if (field === undefined)
      return isDownload ? contentOf(inner) : convert(message(inner, serializer), wanted, { ...converter, type });
    return andThen(writeJson(inner, type, { ...converter.writing, only: field.number }), (json) =>
      convert(message(json, jsonSerializer), wanted, { ...converter, type: undefined }),
    );
  }

  return (answer, wanted, converter) =>
    andThen(convert(answer, PLAIN_PROTOBUF, converter), (plain) => pick(plain, wanted, converter));
}
