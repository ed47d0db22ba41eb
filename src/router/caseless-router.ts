import type { Routable } from "../../codecs/core/index.ts";
import { withUsualEscapes } from "../../codecs/protocols/index.ts";
import { keyOf } from "./path-key.ts";
import { compilePattern, type Pattern } from "./pattern.ts";
import type { Matcher, Route } from "./route.ts";
import { Router, verbOf } from "./router.ts";

/** The same routes as a backend sees them that ignores the case of letters, as IIS does. */
export class CaselessRouter {
  private readonly router: Router = new Router();
  private readonly originals: Map<Route, Route> = new Map();

  constructor(routes: readonly Route[]) {
    for (const route of routes) {
      const copy = { ...route, matcher: caseless(route) };
      this.originals.set(copy, route);
      this.router.add(copy);
    }
  }

  candidates(request: Routable): Route[] {
    const key = foldCase(keyOf(request.path));
    // What the key has decoded is escaped again.
    const path = /[^\x21-\x7e]/.test(key) ? withUsualEscapes(key) : key.replace(/%2f/g, "%2F");
    return candidatesIn(this.router, { ...request, path }).map((copy) => this.originals.get(copy) ?? copy);
  }
}

/**
 * The routes among which a request's parameters would choose. Behind an exposed route come the written ones that match
 * too, since those may lend it their guards.
 */
export function candidatesIn(router: Router, request: Routable): Route[] {
  const verb = verbOf(request);
  const found: Route[] = [];
  for (const group of router.findAll(request)) {
    if (!group.takes(verb)) continue;
    const routes = group.candidates(request.host, verb);
    found.push(...routes);
    if (routes.every(({ exposedBy }) => exposedBy === undefined)) break;
  }
  return found;
}

/** Through the upper case, so that `ı` and `ſ` meet `i` and `s`. */
export function foldCase(text: string): string {
  return text.toUpperCase().toLowerCase();
}

function caseless({ matcher, place }: Route): Matcher {
  const ofKey = (key: string): string => foldCase(key).replace(/%2f/g, "%2F");
  const ofPattern = ({ source }: Pattern): Pattern => compilePattern(`(?i)${source}`, place);
  switch (matcher.kind) {
    case "template": {
      const { template } = matcher;
      return {
        ...matcher,
        template: { ...template, segments: template.segments.map(ofKey), verb: ofKey(template.verb) },
      };
    }
    case "pattern":
      return { ...matcher, pattern: ofPattern(matcher.pattern) };
    case "match": {
      const { attributes } = matcher;
      const [prefixes, patterns] = [attributes.prefixes.map(ofKey), attributes.patterns.map(ofPattern)];
      return { ...matcher, attributes: { ...attributes, prefixes, patterns } };
    }
    default:
      return { ...matcher, key: ofKey(matcher.key) };
  }
}
