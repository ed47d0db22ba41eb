import type { Routable } from "../../codecs/core/index.ts";
import type { Coverage } from "./coverage.ts";
import type { Route } from "./route.ts";
import type { Router } from "./router.ts";

/**
 * Whether a HEAD of this request is served as the GET of a REST rule. It then is that GET to every route and guard, so
 * one that names only GET cannot be passed by asking for the head. A route that is for HEAD and not for GET keeps it.
 */
export function headIsGet(request: Routable, router: Router, coverage: Coverage): boolean {
  const { path, host, query, headers, peer, capabilities } = request;
  if (!capabilities?.plainHttp) return false;
  const as = (verb: string): Routable => ({ path, host, verb, query, headers, peer, capabilities });
  const candidatesFor = (verb: string): readonly Route[] => router.find(as(verb))?.candidates(host, verb) ?? [];
  const isRule = (route: Route): boolean =>
    (coverage.of(route, as("GET"), router)?.exposed ?? route).entry.rest !== undefined;
  const forGet = candidatesFor("GET");
  return forGet.length > 0 && forGet.every(isRule) && !candidatesFor("HEAD").some(isForHeadAlone);
}

function isForHeadAlone({ verbs, matcher }: Route): boolean {
  const lists = [verbs, matcher.kind === "match" ? matcher.attributes.verbs : []];
  return lists.some((list) => list.length > 0 && !list.includes("GET"));
}
