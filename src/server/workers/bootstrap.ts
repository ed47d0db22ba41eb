import { profileOf } from "../../../codecs/http/profiles.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import { badConfiguration } from "../../files/problems.ts";
import type { BoundListener } from "../call-server.ts";
import type { Plan } from "../plan.ts";
import type { SentListener, Texts } from "./messages.ts";

/** A plan cannot cross to another process, so a worker is sent what it takes to make the same one. */

export function textsOf({ configuration }: Plan): Texts {
  const { global, server, routes, clients, plugins, modules } = configuration;
  const parts = [configuration, global, server, routes, clients, plugins, modules].flat();
  const texts = new Map<string, string>();
  for (const document of new Set(parts.map((part) => part?.at.document)))
    if (document?.text !== undefined) texts.set(document.placeOf([]).file, document.text);
  return texts;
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
    profile: profileOf(front),
    entry: { ...sent.entry, at: server?.at ?? at },
  };
}
