import { z } from "zod";
import type { Plugin } from "../../../api/plugin.ts";
import { define } from "./define.ts";
import { hasParameter, isSampled, valueOfKey } from "./parameters.ts";
import { decimal, textOr, texts } from "./props.ts";
import { keysInTransInfo } from "./trans-info.ts";

const CANARY = "trpc-canary";

export const canaryrouter: Plugin = define({
  name: "canaryrouter",
  props: z.object({
    request_key: textOr(""),
    values: texts,
    scale: decimal(0, 100),
    hash_key: textOr(""),
    canary_tag_val: textOr("1"),
  }),
  create({ request_key, values, scale, hash_key, canary_tag_val }) {
    const listed = new Set(request_key === "" ? [] : values.filter((value) => value !== ""));
    return {
      needsRequestBody: scale < 100 && hasParameter(request_key, hash_key) && "form",
      before(call): undefined {
        const { headers, capabilities } = call;
        if (!(listed.size > 0 && listed.has(valueOfKey(call, request_key))) && !isSampled(call, scale, hash_key))
          return;
        const isTagged =
          (capabilities?.headersAreMetadata && headers.get(CANARY) !== undefined) ||
          keysInTransInfo(headers).includes(CANARY);
        if (!isTagged) headers.set(CANARY, canary_tag_val);
      },
    };
  },
});
