import { z } from "zod";
import type { Steering } from "../../../../codecs/core/index.ts";
import type { Plugin } from "../../../api/plugin.ts";
import { entriesOf, flag, ignoring, text } from "../../../config/fields.ts";
import { define } from "./define.ts";
import { required } from "./props.ts";

const DEFAULT_KEY = "request-domain";

export const devenv: Plugin = define({
  name: "devenv",
  props: z.object({
    env_list: entriesOf(
      z.object({
        request_domain: required,
        disable: flag.optional(),
        name: text.optional(),
        target: text.refine((target) => /^$|^[\w+.-]+:\/\/./.test(target), "write it as ip://HOST:PORT").optional(),
        namespace: text.optional(),
        env_name: text.optional(),
        set_name: text.optional(),
        disable_servicerouter: flag.optional(),
        ...ignoring("network", "protocol", "timeout", "callee", "serialization", "compression"),
      }),
    ).optional(),
  }),
  create({ env_list = [] }, { settings }) {
    const key = String(settings.env_key || DEFAULT_KEY);
    const overrides = new Map<string, Steering>();
    for (const item of env_list) {
      if (item.disable || overrides.has(item.request_domain)) continue;
      overrides.set(item.request_domain, {
        ...(item.name && { service: item.name }),
        ...(item.target && { target: item.target }),
        ...(item.namespace && { namespace: item.namespace }),
        // Instances are matched by their `env` only with the service router off.
        ...(item.env_name && { envName: item.env_name, disableServiceRouter: true }),
        ...(item.set_name && { setName: item.set_name }),
        ...(item.disable_servicerouter !== undefined && { disableServiceRouter: item.disable_servicerouter }),
      });
    }
    return {
      needsRequestBody: overrides.size > 0 && "form",
      before(call): undefined {
        const override = overrides.get(call.parameter(key));
        if (override !== undefined) Object.assign(call.steering, override);
      },
      after({ upstream: { target, namespace, envName, setName, address } }, { headers }): void {
        headers.set("x-proxy-env", `target=${target}&namespace=${namespace}&env_name=${envName}&set_name=${setName}`);
        headers.set("x-upstream-ip", address);
      },
    };
  },
});
