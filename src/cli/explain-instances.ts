import { type Metadata, withKeys } from "../../codecs/core/index.ts";
import { forwardFilterOf, metadataOfHeaders, TRANS_INFO } from "../../codecs/protocols/index.ts";
import type { Question } from "../console/api.ts";
import { listenerFor, requestOf } from "../console/explanation.ts";
import { isDoubted, isFromTrustedProxy } from "../proxy/caller.ts";
import type { Plan } from "../server/plan.ts";
import { type PlacementReport, reportPlacement } from "../upstream/discovery/placement-report.ts";

const MOST_INSTANCES_SHOWN = 20;

/** What the registry of a client says about the request, if it is one with rules. */
export async function placementOf(
  service: string,
  question: Question,
  plan: Plan,
): Promise<PlacementReport | undefined> {
  const client = plan.clients.get(service);
  const request = requestOf(question, plan);
  const listener = listenerFor(request, plan);
  if (client === undefined || listener === undefined) return undefined;
  const envelope = {
    // Read only if a rule asks, as in a call.
    get metadata(): Metadata {
      const doubts = (key: string): boolean => !isFromTrustedProxy(request, listener) && isDoubted(key, listener);
      const headers = doubts(TRANS_INFO) ? { ...request.headers, [TRANS_INFO]: undefined } : request.headers;
      const sent = metadataOfHeaders(headers, forwardFilterOf(listener.options.forwardHeaders), false);
      return withKeys(sent, (key) => !doubts(key.toLowerCase()));
    },
  };
  return reportPlacement(client, { listener, envelope });
}

export function placementLines({ groups, failure, warnings }: PlacementReport, plugins: readonly string[]): string[] {
  const steering = plugins.filter((name) => ["setrouter", "metarouter", "canaryrouter", "devenv"].includes(name));
  const lines = groups.map(({ rule, share, place, instances, standby }) => {
    const who = rule === "" ? "no rule applies, which leaves" : `the rule ${rule} keeps`;
    const part = share === 1 ? "" : ` for ${Math.round(share * 100)}% of calls`;
    const rest = standby.length === 0 ? "" : `; on standby: ${listed(standby)}`;
    return `${who} ${listed(instances)}${place && ` (${place})`}${part}${rest}`;
  });
  if (failure !== undefined) lines.push(failure);
  if (steering.length > 0) lines.push(`plugins are not run here, and ${steering.join(", ")} may choose otherwise`);
  return [...lines, ...warnings].map((line) => `         ${line.replace(/\p{Cc}/gu, " ")}`);
}

function listed(addresses: readonly string[]): string {
  const more = addresses.length - MOST_INSTANCES_SHOWN;
  return addresses.slice(0, MOST_INSTANCES_SHOWN).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
