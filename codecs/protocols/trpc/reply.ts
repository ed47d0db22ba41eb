import { type UnaryReply, unaryReply } from "../../core/call.ts";
import { BridgeError, messageOf, replyTooLarge, unreadableReply } from "../../core/error.ts";
import type { Formats } from "../../core/formats.ts";
import { type Metadata, NO_METADATA, withoutEchoes } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import { Code } from "../../core/status.ts";
import { isCutShort } from "./frame.ts";
import { errorOfOutcome } from "./status.ts";
import { decodeContent, metadataOf, type ResponseHead } from "./unary.ts";

/** How a unary call to a backend ends, whether it went on a connection or in a datagram. */

export function replyOf(
  frame: Buffer,
  head: ResponseHead,
  sent: Metadata,
  maxReplyBytes: number,
  formats: Formats,
): UnaryReply | BridgeError {
  const metadata = withoutEchoes(metadataOf(head), sent);
  const error = errorOfOutcome(head, metadata) ?? (isCutShort(frame) ? replyTooLarge(maxReplyBytes) : undefined);
  if (error !== undefined) return error;
  try {
    const { payload, attachment } = decodeContent(frame, head, formats);
    return unaryReply(payload, metadata, NO_METADATA, attachment);
  } catch (thrown) {
    return unreadableReply(messageOf(thrown));
  }
}

/** A one-way call has succeeded once it is written. */
export function oneWayReply({ serializer }: Message): UnaryReply {
  return unaryReply(message(NO_BYTES, serializer));
}

/** The error for a head that its metadata has made too long. */
export function unwritableRequest(thrown: unknown): BridgeError {
  return new BridgeError(Code.RequestUnwritable, messageOf(thrown), { fault: "caller", httpStatus: 431 });
}
