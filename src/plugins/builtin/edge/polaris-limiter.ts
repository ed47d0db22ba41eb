import type { z } from "zod";
import type { Answer, Hooks, Plugin, PluginCall } from "../../../api/plugin.ts";
import { flag, ignoring, listOf, text } from "../../../config/fields.ts";
import { jsonValue } from "../../../router/parameters.ts";
import { limiterOf, limiterProps, routeKeyOf } from "./limiter.ts";

const props = limiterProps.extend({
  labels: listOf(text).optional(),
  parse_json_body: flag.optional(),
  limited_rsp_body: text.optional(),
  ...ignoring("namespace", "service", "timeout", "max_retries"),
});
const LIMITED = 10_003;

/** tRPC-Gateway's limiter, whose rates were in Polaris. Here they are in its props, or its settings in trpc_go.yaml. */
export const polarisLimiter: Plugin<z.output<typeof props>> = {
  name: "polaris_limiter",
  props,
  guards: true,
  limitsRate: true,
  async create(
    { labels = [], parse_json_body: readsJson = false, limited_rsp_body: body, ...own },
    setup,
  ): Promise<Hooks> {
    const settings = limiterProps.safeParse(setup.settings);
    const [issue] = settings.error?.issues ?? [];
    if (issue !== undefined) setup.fail(`plugins.gateway.polaris_limiter.${issue.path.join(".")}: ${issue.message}`);
    const { limit, ...rest } = { ...settings.data, ...own };
    if (limit === undefined) {
      setup.warn(
        "the plugin has no rate, since Polaris is not asked for one, and so limits nothing; add limit: 100 and per: 1s",
      );
      return {};
    }
    const error = { code: LIMITED, message: "too many calls; try again later" };
    const refusal: Answer = {
      status: 429,
      error,
      ...(body && { body, headers: { "content-type": "application/json" } }),
    };
    const limiter = await limiterOf({ ...rest, limit }, refusal, setup);
    const labelIn = (call: PluginCall, label: string): string =>
      call.parameter(label) || (readsJson && call.body !== undefined ? jsonValue(call.body, label.split(".")) : "");
    const routeKey = routeKeyOf(setup);
    return {
      needsRequestBody: labels.length > 0 && (readsJson || "form"),
      before: (call) => limiter(JSON.stringify([routeKey(call), ...labels.map((label) => labelIn(call, label))])),
    };
  },
};
