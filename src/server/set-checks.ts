import type { ClientPlan } from "../config/clients.ts";
import type { Configuration } from "../config/configuration.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { POLARIS_NAMES, polarisSettingsIn } from "../config/polaris.ts";
import type { Problems } from "../files/problems.ts";

/** tRPC-Gateway ignores a set that only its files name, so a team that comes from it is told that we do not. */
export function warnOfSets(
  { target, steering, ownSet, entry }: ClientPlan,
  listeners: readonly ListenerPlan[],
  configuration: Configuration,
  problems: Problems,
): void {
  const set = steering.setName || ownSet;
  if (set === "" || "fault" in target || !listeners.some(({ profile }) => profile.replacesTrpcGateway)) return;
  const polaris = polarisSettingsIn(configuration);
  if (
    polaris === undefined ||
    polaris.routing.sets !== undefined ||
    !POLARIS_NAMES.some((name) => name === target.selector.name)
  )
    return;
  problems.warn(
    entry.at.in(steering.setName ? "set_name" : "target"),
    `the set ${set} narrows this target, which it does not in tRPC-Gateway; set service_router.sets to setrouter or to always in Polaris's selector`,
  );
}
