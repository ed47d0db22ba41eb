import type { ClientPlan } from "../config/clients.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { formatPlace, type Place, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { fullNameOf } from "../schema/hiding/prune.ts";
import { hideableField } from "../schema/hiding/visibility-view.ts";
import type { Schema } from "../schema/schema.ts";
import { isRestricted, restrictionsIn } from "../schema/visibility.ts";

/** Reports each name in `hidden_fields` that matches nothing, since a typing error there lets the field out. */
export function checkHiddenFields(
  { entry, schema }: ClientPlan,
  report: (place: Place, message: string) => void,
): void {
  for (const [index, name] of entry.hidden_fields?.entries() ?? []) {
    if (schema !== undefined && hideableField(name, schema.registry) === undefined)
      report(entry.at.in("hidden_fields", index), `nothing to hide: ${whyNothing(name, schema)}`);
  }
}

/** Warns of a schema's `google.api.visibility` restrictions if a listener shows its callers all the same. */
export function warnOfIgnoredRestrictions(
  { entry, schema }: ClientPlan,
  listeners: readonly ListenerPlan[],
  problems: Problems,
): void {
  const open = listeners.find(({ profile }) => !profile.hidesRestricted);
  if (schema === undefined || open === undefined) return;
  const { fields, values } = restrictionsIn(schema.registry);
  const [first, ...others] = [
    ...schema.methods.filter(isRestricted).map(({ path }) => path),
    ...fields.map(fullNameOf),
    ...values.map(({ parent, name }) => `${parent.typeName}.${name}`),
  ];
  if (first === undefined) return;
  const restricted = others.length === 0 ? first : `${first} and ${others.length} more`;
  problems.warn(
    entry.at.in("proto"),
    `google.api.visibility restricts ${restricted}, which the listener at ${formatPlace(open.entry.at)} ignores; give it profile: public to hide what is restricted`,
  );
}

function whyNothing(name: string, { registry }: Schema): string {
  if (name.startsWith("google.protobuf."))
    return `"${name}" is part of a well-known type; name the field that holds it`;
  const known = [...registry].flatMap((type) =>
    type.kind === "message" ? type.fields.map(fullNameOf) : type.kind === "extension" ? type.typeName : [],
  );
  const longer = known.find((each) => each.endsWith(`.${name}`));
  const fix = longer === undefined ? didYouMean(name, known) : `; did you mean "${longer}"?`;
  return `there is no field "${name}"${fix || "; write its full name, as in package.Message.field"}`;
}
