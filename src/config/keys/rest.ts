import { z } from "zod";
import { cleanPath } from "../../../codecs/protocols/index.ts";
import { entriesOf, flag, orFlag, orValue, text } from "../fields.ts";
import { parseFlag } from "../values.ts";

/** The keys of REST rules, validation and OpenAPI. */

const bodies = { body: text.optional(), response_body: text.optional() };

const binding = z
  .object({
    get: text,
    put: text,
    post: text,
    delete: text,
    patch: text,
    custom: z.object({ kind: text, path: text }),
    ...bodies,
  })
  .partial();

/** Google's HttpRule, as its service configurations write it. */
export const httpRuleKeys = binding.extend({ selector: text, additional_bindings: entriesOf(binding).optional() });

/** A rule, or the file of a service configuration that has some. */
const ruleOrFile = httpRuleKeys.extend({ selector: text.optional(), file: text.optional() });

/** `true` stands for the usual path, and `false` for none. */
const documentPath = text.transform((written) => {
  const isOn = parseFlag(written);
  if (isOn === undefined && written !== "") return cleanPath(`/${written}`);
  return isOn ? "/openapi.json" : undefined;
});

export const restListenerKeys = { openapi: documentPath };
export const restClientKeys = { http_rules: entriesOf(orValue("file", ruleOrFile)), validate: flag };
export const restRouteKeys = {
  rpc: text,
  rest: orFlag(z.object(bodies)),
};

export type BindingEntry = z.output<typeof binding>;
export type HttpRuleEntry = z.output<typeof httpRuleKeys>;
