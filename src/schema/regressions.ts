import type { Problems } from "../files/problems.ts";
import type { Schema } from "./schema.ts";
import type { ServedMethods } from "./served.ts";

/** A start does without a broken REST rule, but a reload must not take a served method's rule away by a slip. */
export function refuseBrokenRules(before: Schema, after: Schema, served: ServedMethods, problems: Problems): void {
  for (const method of after.methods) {
    const former = method.brokenRules.length > 0 ? before.methodsByName.get(method.path) : undefined;
    if (former === undefined || !served.has(method)) continue;
    const isKept = former.rest.every((old) =>
      method.rest.some(({ verb, path }) => verb === old.verb && path === old.path),
    );
    for (const { mistake } of isKept ? [] : method.brokenRules)
      if (!former.brokenRules.some((old) => old.mistake === mistake)) problems.error(method.place, mistake);
  }
  problems.throwIfAny();
}
