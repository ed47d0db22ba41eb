import { type UnaryReply, unaryReply } from "../../core/call.ts";
import { BridgeError, messageOf, replyTooLarge, unreadableReply, unsupported } from "../../core/error.ts";
import type { Formats } from "../../core/formats.ts";
import { type Metadata, NO_METADATA, withoutEchoes } from "../../core/metadata.ts";
import { type Message, message, NO_BYTES } from "../../core/payload.ts";
import { Code } from "../../core/status.ts";
import { ambiguousSnappyCompressor } from "../../formats/compression/snappy.ts";
import { isCutShort } from "./frame.ts";
import { errorOfOutcome } from "./status.ts";
import { decodeContent, metadataOf, type ResponseHead } from "./unary.ts";

/** How a unary call to a backend ends, whether it went on a connection or in a datagram. */

/** What tRPC-Go says to a unary call of a streaming method, as if the fault were its own. */
const NOT_A_STREAM_FRAME = "unknown frame type";

export function replyOf(
  frame: Buffer,
  head: ResponseHead,
  sent: Metadata,
  maxReplyBytes: number,
  formats: Formats,
): UnaryReply | BridgeError {
  if (head.ret === Code.Internal && head.errorMessage === NOT_A_STREAM_FRAME)
    return unsupported("the method is a stream, and this call is unary; give the gateway its schema");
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

/** A backend that cannot decompress the id 2 as Go writes it says that the request is bad, but no caller can mend that. */
export function blamingSnappy({ compressor }: Message, reply: Promise<UnaryReply>): Promise<UnaryReply> {
  if (compressor !== ambiguousSnappyCompressor) return reply;
  return reply.catch((thrown: unknown) => {
    if (!(thrown instanceof BridgeError) || !isRefusalOfSnappy(thrown)) throw thrown;
    throw new BridgeError(
      Code.RequestUnwritable,
      "the backend cannot read snappy as tRPC-Go writes it; set its compression to snappy-block (C++) or gzip (Java)",
      { fault: "backend", privateDetail: thrown.message },
    );
  });
}

/**
 * C++ names the step that has failed, and Java says only "codec error". Go, whose messages start with "service codec",
 * reads that form, so if it fails the caller's own bytes are damaged.
 */
function isRefusalOfSnappy({ options, business, code, message }: BridgeError): boolean {
  const isRefusal = options.relayed === true && !business && code === Code.BadRequest;
  return isRefusal && /compress|^codec error$/i.test(message) && !message.startsWith("service codec");
}
