import { fromBinary, fromJson, type JsonObject, toBinary, toJson } from "@bufbuild/protobuf";
import type { Call, Handler, UnaryReply } from "../../codecs/call.ts";
import { type Converter, convert } from "../../codecs/convert.ts";
import { BridgeError, badRequest, messageOf } from "../../codecs/error.ts";
import type { Format, MessageType } from "../../codecs/format.ts";
import { JSON_PRESETS } from "../../codecs/json/presets.ts";
import { type Metadata, NO_METADATA } from "../../codecs/metadata.ts";
import { type Message, message } from "../../codecs/payload.ts";
import { protobufSerializer } from "../../codecs/protobuf/serializer.ts";
import { Code } from "../../codecs/status.ts";
import type { Method } from "../schema/methods.ts";

/** Turns plain functions into the handler of a listener, for backends that favour brevity over speed. */

const OPTIONS = { json: JSON_PRESETS.trpc, maxBytes: 64 * 1024 * 1024 } as const;
const PROTOBUF: Format = { serializer: protobufSerializer, compressor: undefined };

export interface Invocation {
  readonly call: Call;
  readonly received: Message;
  /** The request as JSON, with proto names. */
  fields(): JsonObject;
}

export interface Answer {
  /** The reply as JSON. Without it, the request is echoed. */
  readonly fields?: JsonObject;
  readonly metadata?: Metadata;
}

export type Implementation = (invocation: Invocation) => Answer | Promise<Answer>;

export function serviceHandler(
  methods: ReadonlyMap<string, Method>,
  implementations: ReadonlyMap<string, Implementation>,
): Handler {
  return async (call: Call): Promise<UnaryReply> => {
    const method = methods.get(call.path);
    const implementation = implementations.get(method?.descriptor.name ?? "");
    if (method === undefined || implementation === undefined || call.payload.kind !== "message") {
      throw new BridgeError(Code.NoMethod, `there is no method ${call.path}`, { fault: "caller" });
    }
    const received = call.payload;
    const request = await readRequest(received, method.input);
    const { descriptor } = method.input;
    const fields = (): JsonObject =>
      Object(toJson(descriptor, fromBinary(descriptor, request.bytes), { useProtoFieldName: true }));
    const answer = await implementation({ call, received, fields });
    const reply = answer.fields === undefined ? request : encode(answer.fields, method.output);
    return {
      payload: await convert(reply, call.accepts, converterOf(method.output)),
      metadata: answer.metadata ?? NO_METADATA,
      attachment: call.envelope.attachment,
    };
  };
}

async function readRequest(received: Message, type: MessageType): Promise<Message> {
  try {
    return await convert(received, PROTOBUF, converterOf(type));
  } catch (thrown) {
    throw badRequest(messageOf(thrown));
  }
}

function encode(fields: JsonObject, { descriptor }: MessageType): Message {
  return message(Buffer.from(toBinary(descriptor, fromJson(descriptor, fields))), protobufSerializer);
}

function converterOf(type: MessageType): Converter {
  return { type, reading: OPTIONS, writing: OPTIONS, compressFromBytes: 1 };
}
