import { domainToASCII } from "node:url";

/** Host entries are in lower case, with or without a port, and may have `*` as their first or last label. */

/** A host as people write it, also as a URL or in another script, spelt as a Host header has it. */
export function hostEntryOf(written: string): string {
  const host = written
    .trim()
    .toLowerCase()
    .replace(/^(?:http:\/\/(.*):80|https:\/\/(.*):443)\/?$/, "$1$2")
    .replace(/^(?:[a-z]+:\/\/)?([^/]*)\/?$/, "$1");
  return host.replace(/[^.:*]*\P{ASCII}[^.:*]*/gu, (label) => domainToASCII(label) || label);
}

/** Why no request has this host, and what to write. */
export function adviceOnHost(entry: string): string | undefined {
  const never = `the host "${entry}" never matches`;
  if (entry === "*") return `${never}; leave the key out to take every host`;
  if (entry.includes("/")) return `${never}; a path does not belong in it`;
  if (entry.startsWith(".")) return `${never}; for the names under it, write "*${entry}"`;
  if (!isValidHost(entry)) return `${never}; a * must be the whole first or last label`;
  return /[\\^|(;@?,\s]/.test(entry)
    ? `${never}; write a list of names, which may have * as their first or last label`
    : undefined;
}

export function withoutPort(host: string): string {
  const colon = host.lastIndexOf(":");
  return colon < 0 || host.endsWith("]") ? host : host.slice(0, colon);
}

export function isWildcard(entry: string): boolean {
  return entry.includes("*");
}

export function isValidHost(entry: string): boolean {
  return !isWildcard(entry) || /^(\*\.[^*]+|[^*]+\.\*)$/.test(withoutPort(entry));
}

export function hostMatches(entry: string, host: string): boolean {
  const [pattern, name] = [withoutPort(entry), withoutPort(host)];
  if (pattern !== entry && entry.slice(pattern.length) !== host.slice(name.length)) return false;
  if (pattern.startsWith("*.")) return name.length >= pattern.length && name.endsWith(pattern.slice(1));
  if (pattern.endsWith(".*")) return name.length >= pattern.length && name.startsWith(pattern.slice(0, -1));
  return pattern === name;
}
