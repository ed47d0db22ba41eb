import type { ClientEntry } from "./keys.ts";
import { splitScheme } from "./values.ts";

/** A backend's address as other tools write it, put into our own words. */

interface Scheme {
  readonly protocol: string;
  /** The other protocols that the same URL can stand for, as `http://` does for gRPC without TLS. */
  readonly carries?: readonly string[];
  readonly hasTls?: boolean;
  readonly usualPort?: number;
  /** A client that exposes methods and names no schema asks the backend for it. */
  readonly reflects?: boolean;
}

const OVER_HTTP = { protocol: "fasthttp", carries: ["http", "grpc"] } as const;
const SCHEMES: ReadonlyMap<string, Scheme> = new Map<string, Scheme>([
  ["trpc", { protocol: "trpc" }],
  ["trpcs", { protocol: "trpc", hasTls: true }],
  ["grpc", { protocol: "grpc", reflects: true }],
  ["grpcs", { protocol: "grpc", reflects: true, hasTls: true, usualPort: 443 }],
  ["http", { ...OVER_HTTP, usualPort: 80 }],
  ["https", { ...OVER_HTTP, hasTls: true, usualPort: 443 }],
]);

/** These schemes name a network, and leave the protocol open. */
const NETWORKS: readonly string[] = ["tcp", "udp"];

export interface BackendUrl extends Scheme {
  /** As `ip://` takes them. */
  readonly addresses: string;
}

/** Reads `grpc://HOST:PORT` and its like. Of several addresses, each may repeat the scheme. */
export function backendUrlOf(text: string): BackendUrl | undefined {
  const [name] = splitScheme(text);
  const scheme = SCHEMES.get(name);
  const items = text.split(",").map(splitScheme);
  if (scheme === undefined || items.some(([own, rest]) => (own !== "" && own !== name) || !/^[^/@?]+$/.test(rest)))
    return undefined;
  const withPort = (item: string): string =>
    scheme.usualPort === undefined ? item : item.replace(/^(\[[^\]]*\]|[^:;]+)(?=$|;)/, `$1:${scheme.usualPort}`);
  return { ...scheme, addresses: items.map(([, rest]) => withPort(rest)).join(",") };
}

/** The entry with what its target's URL stands for. A selector that has the scheme's name keeps it. */
export function withUrlsRead<Entry extends ClientEntry>(entry: Entry, selectors: ReadonlyMap<string, unknown>): Entry {
  const urlOf = (text: string = ""): BackendUrl | undefined =>
    selectors.has(splitScheme(text)[0]) ? undefined : backendUrlOf(text);
  const url = urlOf(entry.target);
  const protocol = entry.protocol || url?.protocol;
  const fits = (each: BackendUrl | undefined): each is BackendUrl =>
    each !== undefined && [each.protocol, ...(each.carries ?? [])].includes(protocol?.toLowerCase() ?? "trpc");
  const read = { ...entry };
  if (fits(url)) {
    Object.assign(read, { protocol, target: `ip://${url.addresses}` });
    if (url.hasTls) read.ca_cert ||= "root";
    if (url.reflects && entry.expose !== undefined) read.proto ??= { reflection: true };
  } else if (entry.target) read.target = usualTarget(entry.target, selectors, entry.protocol ?? "");
  const [scheme] = splitScheme(entry.target ?? "");
  if (NETWORKS.includes(scheme) && read.target !== entry.target) read.network ||= scheme;
  const streams = urlOf(entry.stream_target);
  if (fits(streams) && (!streams.hasTls || read.ca_cert)) read.stream_target = `ip://${streams.addresses}`;
  else if (entry.stream_target) read.stream_target = usualTarget(entry.stream_target, selectors, protocol ?? "");
  return read;
}

/** Reads a bare address, gRPC's names such as `dns:///HOST:PORT`, and `tcp://` once the protocol is known. */
function usualTarget(written: string, selectors: ReadonlyMap<string, unknown>, protocol: string): string {
  const text = written.trim();
  const [scheme, rest] = splitScheme(text);
  if (/^(ip|dns|passthrough)$/.test(scheme)) return `${scheme}://${rest.replace(/^\/(?=[^/]*:\d+)/, "")}`;
  if (selectors.has(scheme)) return text;
  if (scheme === "direct" || (NETWORKS.includes(scheme) && protocol !== "")) return `ip://${rest.replace(/^\//, "")}`;
  if (scheme !== "") return text;
  const [, prefix = "", name = ""] = /^(unix|dns|ipv4|ipv6):(?!\d+(?:$|[,;]))(.+)$/i.exec(text) ?? [];
  if (prefix !== "") return `${prefix.toLowerCase().replace(/^ipv.$/, "ip")}://${name}`;
  // A name with no port may be a service in a registry, which must not be taken for a host.
  return /^[^/@]*:\d+\/?(?:$|[,;])/.test(text) ? `ip://${text.replace(/\/$/, "")}` : text;
}

/** Why a URL that names a protocol was not read. Undefined for any other target. */
export function faultOfUrl(text: string): string | undefined {
  const [name, rest] = splitScheme(text);
  const scheme = SCHEMES.get(name);
  if (NETWORKS.includes(name)) return `${name}:// does not say what the backend speaks; write ip://, and set protocol`;
  if (scheme === undefined) return undefined;
  if (rest.includes("@")) return "a target has no user or password; remove what stands before the @";
  if (/^[^,]*[/?]/.test(rest)) return "a target has no path; remove it, and put it in a route's rewrite";
  return `${name}:// means protocol: ${scheme.protocol}${scheme.hasTls ? " with TLS" : ""}, which is not this client's; change one, or write ip://`;
}
