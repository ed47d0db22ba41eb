import type { Routable } from "../../codecs/core/index.ts";
import { type Attributes, compareRanks, matchAttributes } from "./attributes.ts";
import { RouteGroup } from "./group.ts";
import { isWildcard, withoutPort } from "./hosts.ts";
import { keyOf } from "./path-key.ts";
import type { Pattern } from "./pattern.ts";
import type { Route } from "./route.ts";
import { TemplateTree } from "./template.ts";

interface AttributeGroup {
  readonly attributes: Attributes;
  readonly group: RouteGroup;
  readonly order: number;
}

/** Finds the routes for a request's path. Exact and prefix lookups cost the same for any number of routes. */
export class Router {
  readonly routes: Route[] = [];
  readonly groups: RouteGroup[] = [];
  private readonly exact: Map<string, RouteGroup> = new Map();
  private readonly templates: TemplateTree<RouteGroup> = new TemplateTree();
  /** The REST rules of `expose`, which yield to every written route but the fallback. */
  private readonly exposedRules: TemplateTree<RouteGroup> = new TemplateTree();
  private readonly prefixes: Map<string, RouteGroup> = new Map();
  /** Longest first. There are few different ones, however many prefixes there are. */
  private readonly prefixLengths: number[] = [];
  private readonly patterns: Map<string, { readonly pattern: Pattern; readonly group: RouteGroup }> = new Map();
  private readonly attributeGroups: Map<string, AttributeGroup> = new Map();
  /** Under each host without its port; under "" if it names none, or a wildcard. */
  private readonly attributesByHost: Map<string, AttributeGroup[]> = new Map();
  fallback: RouteGroup | undefined = undefined;

  constructor(routes: readonly Route[] = []) {
    for (const route of routes) this.add(route);
  }

  /** Only before the first lookup. Of two routes that take the same requests, the earlier wins. */
  add(route: Route): void {
    const { matcher } = route;
    this.routes.push(route);
    this.groupFor(route).add(route);
    if (matcher.kind !== "prefix" || this.prefixLengths.includes(matcher.key.length)) return;
    this.prefixLengths.push(matcher.key.length);
    this.prefixLengths.sort((left, right) => right - left);
  }

  /** The best group that takes the request's verb. */
  find(request: Routable): RouteGroup | undefined {
    if (request.raw !== undefined) return this.searchAttributes(request, "", (group) => group);
    const verb = verbOf(request);
    const exact = this.exact.get(keyOf(request.path));
    return exact?.takes(verb)
      ? exact
      : this.search(request, (group) => (group.takes(verb) && isFor(request, group) ? group : undefined));
  }

  /** Every group that matches the path, best first, whatever its verbs. */
  findAll(request: Routable): RouteGroup[] {
    if (request.raw !== undefined) return [this.find(request) ?? []].flat();
    const groups = [this.exact.get(keyOf(request.path)) ?? []].flat();
    this.search(request, (group) => void (isFor(request, group) && groups.push(group)));
    return groups;
  }

  /** The REST rule of a client's `expose` that takes the request, even if a written route comes before it. */
  exposedRuleFor(request: Routable, client: string): Route | undefined {
    if (!request.capabilities?.plainHttp) return undefined;
    const verb = verbOf(request);
    return this.exposedRules.find(request.path, keyOf(request.path), (group) =>
      group.candidates(request.host, verb).find(({ exposedBy }) => exposedBy === client),
    );
  }

  /** Offers each match but the exact one, best first, until `take` returns it. */
  private search(request: Routable, take: (group: RouteGroup) => RouteGroup | undefined): RouteGroup | undefined {
    const key = keyOf(request.path);
    return (
      this.templates.find(request.path, key, take) ??
      this.searchPrefixes(key, take) ??
      this.searchPatterns(key, take) ??
      this.searchAttributes(request, key, take) ??
      this.exposedRules.find(request.path, key, take) ??
      (this.fallback && take(this.fallback))
    );
  }

  private searchPrefixes(key: string, take: (group: RouteGroup) => RouteGroup | undefined): RouteGroup | undefined {
    for (const length of this.prefixLengths) {
      const group =
        length <= key.length && key[length - 1] === "/" ? this.prefixes.get(key.slice(0, length)) : undefined;
      if (group !== undefined && take(group)) return group;
    }
    return undefined;
  }

  private searchPatterns(key: string, take: (group: RouteGroup) => RouteGroup | undefined): RouteGroup | undefined {
    for (const { pattern, group } of this.patterns.values()) if (pattern.foundIn(key) && take(group)) return group;
    return undefined;
  }

  private searchAttributes(
    request: Routable,
    key: string,
    take: (group: RouteGroup) => RouteGroup | undefined,
  ): RouteGroup | undefined {
    if (this.attributeGroups.size === 0) return undefined;
    const near = new Set(["", withoutPort(request.host)].flatMap((host) => this.attributesByHost.get(host) ?? []));
    const matches = [...near].flatMap(({ attributes, group, order }) => {
      const match = matchAttributes(attributes, request, key, verbOf(request));
      return typeof match === "string" ? [] : [{ group, rank: [...match.rank, -order] }];
    });
    return matches.sort((left, right) => compareRanks(right.rank, left.rank)).find(({ group }) => take(group))?.group;
  }

  private groupFor({ matcher, entry, exposedBy }: Route): RouteGroup {
    const newGroup = (): RouteGroup => {
      const group = new RouteGroup();
      this.groups.push(group);
      return group;
    };
    switch (matcher.kind) {
      case "exact":
        return entryIn(this.exact, matcher.key, newGroup);
      case "prefix":
        return entryIn(this.prefixes, matcher.key, newGroup);
      case "template":
        return (exposedBy === undefined ? this.templates : this.exposedRules).at(matcher.template, newGroup);
      case "pattern":
        return entryIn(this.patterns, matcher.pattern.source, () => ({ pattern: matcher.pattern, group: newGroup() }))
          .group;
      case "match":
        return entryIn(
          this.attributeGroups,
          JSON.stringify([entry.match, entry.regex_priority, matcher.attributes.raw]),
          () => this.index(matcher.attributes, newGroup()),
        ).group;
      default:
        this.fallback ??= newGroup();
        return this.fallback;
    }
  }

  private index(attributes: Attributes, group: RouteGroup): AttributeGroup {
    const indexed = { attributes, group, order: this.attributeGroups.size };
    const { hosts } = attributes;
    for (const host of hosts.length === 0 || hosts.some(isWildcard) ? [""] : hosts.map(withoutPort)) {
      entryIn(this.attributesByHost, host, () => []).push(indexed);
    }
    return indexed;
  }
}

/** A CORS preflight is matched by the verb that it asks about. */
export function verbOf(request: Routable & { readonly askedVerb?: string | undefined }): string {
  const { verb } = request;
  // A tRPC call makes its headers when they are first read, so they are not read for nothing.
  if (verb !== "OPTIONS") return verb;
  return request.askedVerb ?? String(request.headers["access-control-request-method"] ?? verb).toUpperCase();
}

function isFor({ capabilities }: Routable, { isRest }: RouteGroup): boolean {
  return !isRest || capabilities?.plainHttp === true;
}

function entryIn<Value>(map: Map<string, Value>, key: string, make: () => Value): Value {
  const value = map.get(key) ?? make();
  map.set(key, value);
  return value;
}
