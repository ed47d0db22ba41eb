import { profileOf } from "../../../codecs/protocols/index.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import type { Finding, Findings } from "../../files/inputs.ts";
import { badConfiguration } from "../../files/problems.ts";
import type { BoundListener } from "../call-server.ts";
import type { Plan } from "../plan.ts";
import type { FindingChanges, SentListener } from "./messages.ts";

/** A plan cannot cross to another process, so a worker is sent what it takes to make the same one. */

/** A load keeps each finding that has not changed as the same object. */
export function changesBetween(old: Findings, next: Findings): FindingChanges {
  const changed = new Map<string, Finding>();
  for (const [question, finding] of next) if (old.get(question) !== finding) changed.set(question, finding);
  return { changed, removed: [...old.keys()].filter((question) => !next.has(question)) };
}

export function withChanges(old: Findings, { changed, removed }: FindingChanges): Findings {
  const next = new Map(old);
  for (const question of removed) next.delete(question);
  for (const [question, finding] of changed) {
    // Received bytes are a view of their whole message, which one unchanged file would otherwise keep for good.
    next.set(
      question,
      "value" in finding && Buffer.isBuffer(finding.value) ? { value: Buffer.from(finding.value) } : finding,
    );
  }
  return next;
}

export function asSent({ plan }: BoundListener): SentListener {
  const { at: _place, ...entry } = plan.entry;
  const { formats: _formats, profile: _profile, ...data } = plan;
  return { ...data, entry, front: plan.front.name };
}

export function asReceived(sent: SentListener, { registry, configuration: { server, at } }: Plan): ListenerPlan {
  const front = registry.fronts.get(sent.front);
  if (front === undefined) throw badConfiguration(`no module has the protocol "${sent.front}" any more`);
  return {
    ...sent,
    front,
    formats: registry,
    profile: profileOf(front, sent.options),
    entry: { ...sent.entry, at: server?.at ?? at },
  };
}
