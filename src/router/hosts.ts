/** Host entries are in lower case, with or without a port, and may have `*` as their first or last label. */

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
