import type { Profile } from "../../codecs/protocols/index.ts";
import { VisibilityView } from "../schema/hiding/visibility-view.ts";
import type { Method } from "../schema/methods.ts";
import { isRestricted } from "../schema/visibility.ts";
import type { ClientPlan } from "./clients.ts";
import { policyOf } from "./method-policy.ts";

/** Who is looking: the callers of a listener with this profile. */
export type Audience = Pick<Profile, "hidesRestricted">;

/** What an audience may see of a client's schema. Undefined if the client has none, or none yet. */
export function viewOfClient({ schema, entry }: ClientPlan, { hidesRestricted }: Audience): VisibilityView | undefined {
  return schema && VisibilityView.of(schema, entry.hidden_fields, hidesRestricted);
}

export function isMethodHidden(client: ClientPlan, method: Method, { hidesRestricted }: Audience): boolean {
  return policyOf(client, method).hidden || (hidesRestricted && isRestricted(method));
}

/** The methods of a client that are not hidden, as an audience may see them. */
export function visibleMethodsOf(client: ClientPlan, audience: Audience): Method[] {
  const view = viewOfClient(client, audience);
  const methods = client.schema?.methods.filter((method) => !isMethodHidden(client, method, audience)) ?? [];
  return methods.map((method) => view?.method(method) ?? method);
}
