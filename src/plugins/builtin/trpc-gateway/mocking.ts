import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import type { Answer, Plugin } from "../../../api/plugin.ts";
import { flag, milliseconds } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { hasParameter, isSampled } from "./parameters.ts";
import { decimal, required, SLACK_MS, statusOr, textOr } from "./props.ts";

export const mocking: Plugin = define({
  name: "mocking",
  props: z.object({
    response_example: required,
    response_status: statusOr(200),
    content_type: textOr("application/json"),
    delay: milliseconds.default(0),
    with_mock_header: flag.default(false),
    scale: decimal(Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY),
    hash_key: textOr(""),
  }),
  create({ response_example, response_status, content_type, delay, with_mock_header, scale, hash_key }) {
    const percent = scale > 0 ? scale : 100;
    const answer: Answer = {
      status: response_status,
      headers: { "content-type": content_type, ...(with_mock_header && { "X-Mock-By": "tRPC-Gateway" }) },
      body: response_example,
    };
    return {
      timeoutMs: delay + SLACK_MS,
      needsRequestBody: percent < 100 && hasParameter(hash_key) && "form",
      before(call) {
        if (!isSampled(call, percent, hash_key)) return undefined;
        return delay > 0 ? sleep(delay, answer, { ref: false }) : answer;
      },
    };
  },
});
