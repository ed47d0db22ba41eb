import { z } from "zod";
import { type Fields, messageOf } from "../../../../codecs/core/index.ts";
import { mediaTypeOf } from "../../../../codecs/protocols/index.ts";
import type { Plugin, PluginCall, SubRequest } from "../../../api/plugin.ts";
import { flag, milliseconds } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { FORM_TYPE, Form, URL_ENCODED } from "./edit/form.ts";
import { isJsonType, JsonText, jsonString } from "./edit/json.ts";
import { parsePlace } from "./edit/json-path.ts";
import { AS_WRITTEN, hasHttpBackend } from "./edit/spelling.ts";
import { isSampled } from "./parameters.ts";
import { decimal } from "./props.ts";

const DEFAULT_TIMEOUT_MS = 500;
const MAX_IN_FLIGHT = 100;
const MAX_BODY_BYTES: number = 2 ** 20;
const RESPONSE_FIELD = "origin_rsp_body";
const IS_PICKED = "logreplay.picked";

export const logreplay: Plugin = define({
  name: "logreplay",
  props: z.object({
    scale: decimal(0, 100),
    pass_through_response: flag.default(false),
    timeout: milliseconds.optional(),
  }),
  create({ scale, pass_through_response: attaches, timeout }, { keep, log }) {
    const replays = keep("replays", () => ({ inFlight: 0, hasWarned: false }));
    const isPicked = ({ state, depth }: PluginCall): boolean => depth === 0 && state.get(IS_PICKED) === true;
    const replay = async (call: PluginCall, response: Buffer | undefined): Promise<void> => {
      const path = `${call.path}_replay`;
      replays().inFlight++;
      try {
        const changes = response && attached(call, response.toString());
        const { status } = await call.send({
          path,
          timeoutMs: timeout || DEFAULT_TIMEOUT_MS,
          detached: true,
          ...changes,
        });
        if (status >= 400) throw new Error(`the replay was answered HTTP ${status}`);
      } catch (thrown) {
        log.warn({ request_id: call.requestId, path }, `a replay failed: ${messageOf(thrown)}`);
      }
      if (--replays().inFlight === 0) replays().hasWarned = false;
    };
    // The lot is drawn first, so that only the bodies of the calls that are picked are held.
    const pick = (call: PluginCall): boolean => {
      const isReadable = /^(?:gzip|deflate|identity|)$/.test(call.headers.get("content-encoding") ?? "");
      if (call.depth > 0 || !isSampled(call, scale) || !isReadable || !isCheapToHold(call, call.headers)) return false;
      call.state.set(IS_PICKED, true);
      return true;
    };
    return {
      needsRequestBody: scale > 0 && pick,
      needsReplyBody: attaches && ((call, { headers }) => isPicked(call) && isCheapToHold(call, headers)),
      after(call, reply): void {
        if (!isPicked(call) || call.body === undefined) return;
        const response = attaches ? reply.body : undefined;
        if (Math.max(call.body.length, response?.length ?? 0) > MAX_BODY_BYTES) return;
        const state = replays();
        if (state.inFlight < MAX_IN_FLIGHT) void replay(call, response);
        else if (!state.hasWarned) {
          state.hasWarned = true;
          log.warn({}, `replays are being dropped: ${MAX_IN_FLIGHT} are in flight`);
        }
      },
    };
  },
});

/** Holding an upload or a download could fail the real call. An RPC's message is held in any case. */
function isCheapToHold(call: PluginCall, headers: Fields): boolean {
  if (!hasHttpBackend(call)) return true;
  const length = headers.get("content-length");
  if (length !== undefined) return Number(length) <= MAX_BODY_BYTES;
  const type = mediaTypeOf(headers.get("content-type") ?? "");
  return isJsonType(type) || type === FORM_TYPE || (type === "" && headers.get("transfer-encoding") === undefined);
}

function attached({ verb, capabilities, body, bodyType, query }: PluginCall, response: string): Partial<SubRequest> {
  const withField = (pairs: string): string => {
    const form = new Form(pairs, URL_ENCODED, false);
    form.set(RESPONSE_FIELD, response);
    return form.text;
  };
  if (body === undefined || (verb !== "POST" && capabilities?.plainHttp)) return { query: withField(query) };
  if (bodyType === "") throw new Error("the response cannot be attached to a POST that has no Content-Type");
  if (bodyType === FORM_TYPE) return { body: Buffer.from(withField(body.toString("latin1")), "latin1") };
  if (!isJsonType(bodyType)) return { query: withField(query) };
  const json = new JsonText(body, AS_WRITTEN);
  json.set(parsePlace(RESPONSE_FIELD), jsonString(response));
  return { body: json.bytes };
}
