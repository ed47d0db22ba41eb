import { z } from "zod";
import { messageOf, NO_BYTES } from "../../../../codecs/core/index.ts";
import { cleanPath } from "../../../../codecs/protocols/index.ts";
import type { Answer, Plugin, SubReply } from "../../../api/plugin.ts";
import { entriesOf, flag, milliseconds } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { JsonText, jsonString, textOf } from "./edit/json.ts";
import { type JsonPath, parsePath, parsePlace } from "./edit/json-path.ts";
import { AS_WRITTEN } from "./edit/spelling.ts";
import { parsed, required, SLACK_MS, textOr, wholeNumber } from "./props.ts";

const MAX_ITEMS = 5;
const DEFAULT_TIMEOUT_MS = 10_000;
const CALL_FAILED = 10004;
const NOT_SUCCESS = 10005;
const JSON_HEADERS: Answer["headers"] = { "content-type": "application/json" };

/** Where a body says how its call went. */
interface Convention {
  readonly code_path: JsonPath;
  readonly msg_path: JsonPath;
  readonly success_code: number;
}

interface BatchItem extends Convention {
  readonly method: string;
  readonly source_date_path: JsonPath;
  readonly target_data_path: JsonPath;
  readonly ignore_err: boolean;
}

/** What one item has brought. With neither data nor a failure, the item is left out. */
interface ItemResult {
  readonly data?: Buffer | undefined;
  readonly failure?: Answer;
}

const convention = {
  code_path: parsed(textOr("code"), parsePlace),
  msg_path: parsed(textOr("msg"), parsePlace),
  success_code: wholeNumber.default(0),
} as const;

export const batchRequest: Plugin = define({
  name: "batch_request",
  props: z.object({
    ...convention,
    timeout: milliseconds.optional(),
    request_list: entriesOf(
      z.object({
        ...convention,
        method: parsed(required, cleanPath),
        source_date_path: parsed(required, (written) => (written === "@this" ? [] : parsePath(written))),
        target_data_path: parsed(required, parsePlace),
        ignore_err: flag.default(false),
      }),
    )
      .refine((items) => items.length <= MAX_ITEMS, `the list may have at most ${MAX_ITEMS} items`)
      .optional(),
  }),
  create({ request_list: items = [], timeout, ...own }, setup) {
    for (const [index, { method }] of items.entries())
      if (items.findIndex((item) => item.method === method) < index)
        setup.fail(`${method} is listed twice`, "request_list", index, "method");
    const timeoutMs = timeout || DEFAULT_TIMEOUT_MS;
    return {
      timeoutMs: timeoutMs + SLACK_MS,
      needsRequestBody: true,
      async before(call): Promise<Answer> {
        let earliest: Answer | undefined;
        const results = await Promise.all(
          items.map(async (item) => {
            const { data, failure } = resultOf(await call.send({ path: item.method, timeoutMs }), item, own);
            earliest ??= failure;
            return data;
          }),
        );
        return earliest ?? combined(items, results, own);
      },
    };
  },
});

function resultOf({ status, body }: SubReply, item: BatchItem, own: Convention): ItemResult {
  const { method, ignore_err } = item;
  if (status !== 200) return ignore_err ? {} : { failure: failed(`${method} answered HTTP ${status}`) };
  const json = readable(body);
  const written = json?.get(item.code_path);
  if (json === undefined || written === undefined) return { failure: failed(`the answer of ${method} has no code`) };
  const code = integerOf(textOf(written));
  if (code === BigInt(item.success_code)) return { data: json.get(item.source_date_path) };
  if (ignore_err) return {};
  const report = withCode(code, own);
  report.set(own.msg_path, jsonString(textOf(json.get(item.msg_path))));
  const error = { code: NOT_SUCCESS, message: `batch_request: ${method} answered the code ${code}` };
  return { failure: { status: 200, headers: JSON_HEADERS, body: report.bytes, error } };
}

function combined(items: readonly BatchItem[], results: readonly (Buffer | undefined)[], own: Convention): Answer {
  const json = withCode(own.success_code, own);
  try {
    for (const [index, { target_data_path }] of items.entries()) {
      const data = results[index];
      if (data !== undefined) json.set(target_data_path, data);
    }
  } catch (thrown) {
    return failed(messageOf(thrown));
  }
  return { headers: JSON_HEADERS, body: json.bytes };
}

function withCode(code: number | bigint, { code_path }: Convention): JsonText {
  const json = new JsonText(NO_BYTES, AS_WRITTEN);
  json.set(code_path, Buffer.from(String(code)));
  return json;
}

function failed(cause: string): Answer {
  return { status: 503, error: { code: CALL_FAILED, message: `batch_request: ${cause}` } };
}

function readable(body: Buffer): JsonText | undefined {
  try {
    return new JsonText(body, AS_WRITTEN);
  } catch {
    return undefined;
  }
}

/** As gjson reads one: a fraction is cut, true is 1, and whatever is no number is 0. */
function integerOf(text: string): bigint {
  if (/^-?\d{1,19}$/.test(text)) return BigInt(text);
  const number = text === "true" ? 1 : Math.trunc(Number(text));
  return Number.isFinite(number) ? BigInt(number) : 0n;
}
