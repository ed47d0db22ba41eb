import type { Address } from "../../codecs/core/index.ts";
import { type Place, ProblemFound, type Problems } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import { addressOfInterface } from "./listeners.ts";
import { isLoopback, parseAddress, parseMilliseconds, splitScheme } from "./values.ts";

export interface AdminPlan {
  readonly address: Address;
  /** Never undefined if the address is not a loopback one. */
  readonly token: string | undefined;
  /** Names that the port may be called by, besides addresses and this machine's own names. */
  readonly hosts: readonly string[];
  readonly readTimeoutMs: number;
  readonly writeTimeoutMs: number;
  /** The port was asked for in tRPC-Go's words, by a file that must go on serving even if the port cannot be had. */
  readonly optional: boolean;
  readonly at: Place;
}

const LOOPBACK = "127.0.0.1";
const TOKEN_VARIABLE = "TRPC_BRIDGE_ADMIN_TOKEN";
const SET_A_TOKEN: string = `set server.admin.token or the variable ${TOKEN_VARIABLE}`;

/** Plans the admin port, or gives undefined if there is to be none. */
export function planAdmin({ server }: Configuration, problems: Problems): AdminPlan | undefined {
  if (server?.admin === undefined) return undefined;
  const { admin } = server;
  const at = server.at.in("admin");
  if (!admin.address && !admin.port) return undefined;
  if (admin.enable_tls) {
    problems.warn(at.in("enable_tls"), "the admin port has no TLS, so it stays closed; remove enable_tls");
    return undefined;
  }
  const token = admin.token?.trim() || process.env[TOKEN_VARIABLE]?.trim() || undefined;
  if (token !== undefined && /[^\x21-\x7e]/.test(token))
    throw new ProblemFound(at.in("token"), "the admin token goes in a header; use printable ASCII with no spaces");

  const writtenAddress = (text: string): Address => {
    const [scheme, rest] = splitScheme(text);
    const address = /^(http|tcp)?$/.test(scheme) ? parseAddress(rest, LOOPBACK) : undefined;
    if (address === undefined) throw new ProblemFound(at.in("address"), `expected HOST:PORT, got "${text}"`);
    if (token !== undefined || isLoopback(address.host)) return address;
    throw new ProblemFound(
      at.in("address"),
      `an admin port on ${address.host} needs a token; ${SET_A_TOKEN}, or use ${LOOPBACK}`,
    );
  };
  const goHost = (): string => {
    const host = admin.ip || (admin.nic ? addressOfInterface(admin.nic) : LOOPBACK);
    if (host !== undefined && (token !== undefined || isLoopback(host))) return host;
    const cause =
      host === undefined ? `the interface "${admin.nic}" has no address` : `to open it on ${host}, ${SET_A_TOKEN}`;
    problems.warn(at.in(admin.ip ? "ip" : "nic"), `the admin port stays on ${LOOPBACK}: ${cause}`);
    return LOOPBACK;
  };
  const timeAt = (key: "read_timeout" | "write_timeout"): number | undefined => {
    const ms = parseMilliseconds(admin[key] || "0");
    if (ms === undefined)
      problems.warn(at.in(key), `${key}: expected a time such as 5s, got "${admin[key]}"; the default applies`);
    return ms;
  };
  return {
    address: admin.address ? writtenAddress(admin.address) : { host: goHost(), port: admin.port ?? 0 },
    token,
    hosts: (admin.hosts ?? []).map((host) => host.trim().toLowerCase()),
    readTimeoutMs: timeAt("read_timeout") || 3000,
    writeTimeoutMs: timeAt("write_timeout") || 60_000,
    optional: !admin.address,
    at,
  };
}
