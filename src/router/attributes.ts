import { METHODS } from "node:http";
import type { Network, Routable } from "../../codecs/core/index.ts";
import type { Locator } from "../config/document.ts";
import type { RouteEntry } from "../config/keys.ts";
import { ProblemFound, type Problems } from "../files/problems.ts";
import { didYouMean } from "../files/suggest.ts";
import { adviceOnHost, hostEntryOf, hostMatches, isValidHost, isWildcard } from "./hosts.ts";
import { adviceOnPrefix } from "./path-advice.ts";
import { keyOfPattern } from "./path-key.ts";
import { compilePattern, type Pattern } from "./pattern.ts";

/** A route's `match` block. An empty list asks nothing. */
export interface Attributes {
  readonly hosts: readonly string[];
  /** Longest first. */
  readonly prefixes: readonly string[];
  readonly patterns: readonly Pattern[];
  readonly priority: number;
  readonly verbs: readonly string[];
  readonly headers: readonly (readonly [name: string, values: readonly string[]])[];
  readonly serverNames: readonly string[];
  readonly ports: readonly number[];
  readonly count: number;
  /** Set on a route that takes raw connections or datagrams, and so no calls. */
  readonly raw?: Network;
}

export interface AttributeMatch {
  /** Compared in turn; the greater wins. */
  readonly rank: readonly number[];
  /** Of the path's key. */
  readonly matchedLength: number;
}

export function compileAttributes(
  match: NonNullable<RouteEntry["match"]>,
  priority: number | undefined,
  at: Locator,
  problems: Problems,
): Attributes {
  const lower = (values: readonly string[] = []): string[] => values.map((value) => value.toLowerCase());
  const hosts = (match.hosts ?? []).map(hostEntryOf);
  const prefixes = (match.paths ?? []).map(keyOfPattern).sort((left, right) => right.length - left.length);
  const patterns = (match.regex_paths ?? []).map((source, index) =>
    compilePattern(source, at.in("regex_paths", index)),
  );
  const verbs = verbsOf(match.methods);
  const headers = Object.entries(match.headers ?? {}).map(
    ([name, values]) => [name.toLowerCase(), lower(values)] as const,
  );
  const serverNames = (match.snis ?? []).map(hostEntryOf);
  const ports = match.ports ?? [];
  const count = [hosts, [...prefixes, ...patterns], verbs, headers, serverNames, ports].filter(
    (list) => list.length > 0,
  ).length;
  if (count === 0)
    throw new ProblemFound(
      at,
      "match needs at least one of hosts, paths, regex_paths, methods, headers, snis and ports",
    );
  const invalid = hosts.findIndex((host) => !isValidHost(host));
  if (invalid >= 0)
    throw new ProblemFound(at.in("hosts", invalid), "a host may have one *, as its whole first or last label");
  const advice = {
    hosts: hosts.map(adviceOnHost),
    snis: serverNames.map((name) =>
      /:\d+$/.test(name) ? "a TLS server name has no port; remove it" : adviceOnHost(name),
    ),
    paths: (match.paths ?? []).map(adviceOnPrefix),
    methods: verbs.map((verb) =>
      METHODS.includes(verb)
        ? undefined
        : `"${verb}" is not an HTTP verb, so it never matches${didYouMean(verb, METHODS)}`,
    ),
    headers: headers.map(([name, values]) =>
      values.length > 0 && /^[\w!#$%&'*+.^`|~-]+$/.test(name)
        ? undefined
        : `no request has the header "${name}" so; write its name, and the values that it may have`,
    ),
  };
  for (const [key, messages] of Object.entries(advice))
    for (const message of messages) if (message !== undefined) problems.warn(at.in(key), message);
  return {
    hosts,
    prefixes,
    patterns,
    priority: match.regex_priority ?? priority ?? 0,
    verbs,
    headers,
    serverNames,
    ports,
    count,
  };
}

/** In upper case. Empty for all, for which `*`, `ANY` and `ALL` stand too. */
export function verbsOf(written: readonly string[] = []): string[] {
  const verbs = written.map((verb) => verb.toUpperCase());
  return verbs.some((verb) => ["*", "ANY", "ALL"].includes(verb)) ? [] : verbs;
}

/** The match, or the name of the first attribute that fails. */
export function matchAttributes(
  attributes: Attributes,
  request: Routable,
  key: string,
  verb: string,
): AttributeMatch | string {
  const { hosts, prefixes, patterns, verbs, headers, serverNames, ports } = attributes;
  if (attributes.raw !== request.raw) return "protocols";
  const matchingHosts = hosts.filter((entry) => hostMatches(entry, request.host));
  if (hosts.length > 0 && matchingHosts.length === 0) return "hosts";
  if (verbs.length > 0 && !verbs.includes(verb)) return "methods";
  if (ports.length > 0 && !ports.includes(request.peer.listenerPort)) return "ports";
  if (serverNames.length > 0 && !serverNames.some((entry) => hostMatches(entry, request.peer.serverName)))
    return "snis";
  const hasValue = (name: string, values: readonly string[]): boolean =>
    Object.hasOwn(request.headers, name) &&
    [request.headers[name]].flat().some((value) => values.includes(String(value).toLowerCase()));
  if (!headers.every(([name, values]) => hasValue(name, values))) return "headers";
  const patternLength = patterns.map((pattern) => pattern.lengthAtStart(key)).find((length) => length >= 0);
  const matchedLength = patternLength ?? prefixes.find((prefix) => key.startsWith(prefix))?.length;
  if (matchedLength === undefined && prefixes.length + patterns.length > 0) return "paths";
  const hostRank = hosts.length === 0 ? 0 : matchingHosts.every(isWildcard) ? 1 : 2;
  const pathRank = patternLength === undefined ? [0, matchedLength ?? 0] : [1, attributes.priority];
  return { rank: [attributes.count, hostRank, headers.length, ...pathRank], matchedLength: matchedLength ?? 0 };
}

export function compareRanks(left: readonly number[], right: readonly number[]): number {
  return left.map((value, index) => value - (right[index] ?? 0)).find((difference) => difference !== 0) ?? 0;
}
