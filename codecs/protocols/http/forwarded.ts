import { BlockList, isIP } from "node:net";
import type { Headers } from "../../core/call.ts";
import { endsWithHop, lowerCased } from "../../core/header-lines.ts";
import type { HttpWire } from "../../transport/http-wire.ts";
import { memo } from "../../util/memo.ts";
import { TRANS_INFO, withoutTransInfoKeys } from "./metadata.ts";
import { isAboutProxies, isForwardedFor } from "./proxy-headers.ts";

const MAX_VERDICTS = 4096;

export function isAddressBlock(text: string): boolean {
  const [, address = "", bits = "0"] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 6 ? 128 : 32);
}

/** Takes addresses and CIDR blocks, and throws for anything else. */
export function addressMatcher(blocks: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4");
  for (const block of blocks) {
    const [address = "", bits] = block.split("/");
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number.parseInt(bits, 10), familyOf(address));
  }
  return (address: string): boolean => blocks.length > 0 && list.check(address, familyOf(address));
}

const matchers: WeakMap<readonly string[], (address: string) => boolean> = new WeakMap();

/** Whether an address is in a listener's `trusted_proxies`. Verdicts are kept, since Node's check is slow. */
export function isTrustedProxy(address: string, trustedProxies: readonly string[]): boolean {
  if (trustedProxies.length === 0) return false;
  let matcher = matchers.get(trustedProxies);
  if (matcher === undefined) {
    matcher = remembering(addressMatcher(trustedProxies));
    matchers.set(trustedProxies, matcher);
  }
  return matcher(address);
}

function remembering(matches: (address: string) => boolean): (address: string) => boolean {
  const verdicts = new Map<string, boolean>();
  return (address) => {
    let verdict = verdicts.get(address);
    if (verdict === undefined) {
      verdict = matches(address);
      if (verdicts.size === MAX_VERDICTS) verdicts.clear();
      // A copy, since a slice of a header would keep the whole header in memory.
      verdicts.set(Buffer.from(address).toString(), verdict);
    }
    return verdict;
  };
}

/**
 * The address that a trusted proxy had a request from. X-Forwarded-For is read from the right, since a caller can
 * write what it likes at its left.
 */
export function addressBehind(proxy: string, headers: Headers, trustedProxies: readonly string[]): string {
  let nearest = proxy;
  for (const hop of String(headers["x-forwarded-for"] ?? headers["x-real-ip"] ?? "")
    .split(",")
    .reverse()) {
    // Some proxies add the port.
    const address = hop.trim().replace(/^\[(.*)\](?::\d+)?$|^(?:::ffff:)?([\d.]+)(?::\d+)?$/i, "$1$2");
    if (isIP(address) === 0) break;
    nearest = address;
    if (!isTrustedProxy(address, trustedProxies)) break;
  }
  return nearest;
}

export function forwardedProto({ headers, peer }: HttpWire): string {
  const claimed = peer.isTrustedProxy ? headers["x-forwarded-proto"] : undefined;
  return claimed === undefined ? (peer.secure ? "https" : "http") : String(claimed);
}

/** When a caller's header goes on to an HTTP backend as it is. */
const passageOf: (name: string) => "always" | "never" | "from a proxy" | "cookie" = memo((written) => {
  const name = written.toLowerCase();
  if (isAboutProxies(name)) return /[-_.](for|proto|host)$/.test(name) ? "never" : "from a proxy";
  if (name.startsWith(":") || name === "host" || name === "expect" || endsWithHop(name, undefined)) return "never";
  return name === "cookie" ? "cookie" : "always";
});

export function endToEndHeaders(wire: HttpWire, host: string): string[] {
  const { headers, rawHeaders, peer } = wire;
  const connection = headers.connection === "keep-alive" ? undefined : headers.connection?.toString();
  const lines: string[] = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] ?? "";
    const passage = passageOf(name);
    if (passage === "never" || (passage === "from a proxy" && !peer.isTrustedProxy)) continue;
    // HTTP/2 may split the cookies, and HTTP/1.1 wants them in one line.
    if (passage === "cookie" && wire.isHttp2) continue;
    if (connection !== undefined && endsWithHop(lowerCased(name), connection)) continue;
    lines.push(name, rawHeaders[index + 1] ?? "");
  }
  if (wire.isHttp2 && headers.cookie !== undefined) lines.push("cookie", String(headers.cookie));
  const earlier = peer.isTrustedProxy ? headers["x-forwarded-for"] : undefined;
  lines.push("x-forwarded-for", earlier === undefined ? peer.address : `${earlier}, ${peer.address}`);
  lines.push("x-forwarded-proto", forwardedProto(wire));
  lines.push("x-forwarded-host", String((peer.isTrustedProxy ? headers["x-forwarded-host"] : undefined) ?? host));
  if (headers[TRANS_INFO] === undefined) return lines;
  return withoutTransInfoKeys(lines, peer.isTrustedProxy ? isForwardedFor : isAboutProxies);
}
