import { z } from "zod";
import { Code, messageOf } from "../../../../codecs/core/index.ts";
import type { Plugin, PluginReply } from "../../../api/plugin.ts";
import { define } from "./define.ts";
import { JsonText, jsonString } from "./edit/json.ts";
import { parsePlace } from "./edit/json-path.ts";
import { mayBeJson, setJson, takesJson } from "./edit/reply.ts";
import { AS_WRITTEN } from "./edit/spelling.ts";
import { failureOf } from "./failure.ts";
import { parsed, textOr } from "./props.ts";

const EDIT_FAILED = 10008;

export const trpcerr2body: Plugin = define({
  name: "trpcerr2body",
  props: z.object({
    code_path: parsed(textOr("code"), parsePlace),
    code_val_type: textOr("number"),
    msg_path: parsed(textOr("msg"), parsePlace),
  }),
  create: ({ code_path, code_val_type, msg_path }, { log }) => ({
    needsReplyBody: (call, reply) => errorIn(reply) !== undefined && mayBeJson(call, reply),
    after({ path }, reply): void {
      const error = errorIn(reply);
      if (error === undefined || !takesJson(reply)) return;
      try {
        const json = new JsonText(reply.body, AS_WRITTEN);
        const code = String(error.code);
        json.set(code_path, code_val_type === "string" ? jsonString(code) : Buffer.from(code));
        json.set(msg_path, jsonString(error.message));
        setJson(reply, json);
      } catch (thrown) {
        log.warn({ path, code: EDIT_FAILED }, `trpcerr2body cannot edit the reply: ${messageOf(thrown)}`);
      }
    },
  }),
});

/** A `fasthttp` listener marks a backend's 201 or 302 with a code, but those are no errors. */
function errorIn(reply: PluginReply): ReturnType<typeof failureOf> {
  const failure = failureOf(reply);
  const isOnlyStatus = failure?.code === Code.UpstreamStatus || failure?.code === reply.status;
  return isOnlyStatus && reply.error === undefined && reply.status < 400 ? undefined : failure;
}
