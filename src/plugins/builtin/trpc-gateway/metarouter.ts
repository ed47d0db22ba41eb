import { z } from "zod";
import type { Plugin } from "../../../api/plugin.ts";
import { listOf } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { required } from "./props.ts";

export const metarouter: Plugin = define({
  name: "metarouter",
  props: z.object({ meta_key_list: listOf(required).refine((keys) => keys.length > 0, "the list may not be empty") }),
  create({ meta_key_list: keys }, { log }) {
    const reported = new Set<string>();
    return {
      needsRequestBody: "form",
      before(call): undefined {
        const { name, disableServiceRouter } = call.upstream;
        if (disableServiceRouter) {
          const pairs = keys.map((key) => [key, call.parameter(key)] as const).filter(([, value]) => value !== "");
          if (pairs.length > 0) call.steering.metadata = new Map([...(call.steering.metadata ?? []), ...pairs]);
        } else if (!reported.has(name)) {
          reported.add(name);
          log.error({ client: name }, "metarouter does nothing unless its client has disable_servicerouter: true");
        }
      },
    };
  },
});
