import { NO_METADATA } from "../../core/metadata.ts";
import { SHED } from "../../core/shedding.ts";
import { lazy } from "../../util/lazy.ts";
import { allocate } from "../../util/slab.ts";
import { Offset, PREFIX_BYTES } from "./frame.ts";
import { outcomeOfError } from "./status.ts";
import { encodeResponseStart } from "./unary.ts";

/** The head begins with the tag of the id. This id takes five bytes, to which a varint of any other can be padded. */
const LONGEST_ID: number = 2 ** 28;
const ID_AT: number = PREFIX_BYTES + 1;
const ID_BYTES = 5;

const template = (production: boolean): (() => Buffer) =>
  lazy(() => {
    const outcome = outcomeOfError(SHED, production);
    return Buffer.from(encodeResponseStart(Buffer.alloc(PREFIX_BYTES), LONGEST_ID, outcome, NO_METADATA, undefined));
  });
const TEMPLATES: Readonly<Record<"brief" | "full", () => Buffer>> = { brief: template(true), full: template(false) };

/** The reply to a call that is shed. An overloaded gateway sends more of these than of all others, so it is a copy. */
export function encodeShedReply(request: Buffer, id: number, production: boolean): Buffer {
  const bytes = (production ? TEMPLATES.brief : TEMPLATES.full)();
  const reply = allocate(bytes.length);
  reply.set(bytes);
  for (let at = Offset.Id; at <= Offset.Version; at++) reply[at] = request[at] ?? 0;
  for (let index = 0; index < ID_BYTES; index++)
    reply[ID_AT + index] = ((id >>> (7 * index)) & 0x7f) | (index < ID_BYTES - 1 ? 0x80 : 0);
  return reply;
}
