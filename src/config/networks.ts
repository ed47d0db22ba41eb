import type { Network } from "../../codecs/core/index.ts";
import { ProblemFound } from "../files/problems.ts";
import type { Configuration } from "./configuration.ts";
import type { Located, Locator } from "./document.ts";
import type { ClientEntry, ListenerEntry } from "./keys.ts";

/** A front or a back. */
interface NetworkUser {
  readonly name: string;
  readonly networks?: readonly Network[];
}

const TCP_ONLY: readonly Network[] = ["tcp"];

/** As in tRPC-Go, `tcp,udp` asks for both on one port. */
export function listenerNetworks(
  entry: Located<ListenerEntry>,
  server: Configuration["server"],
  front: NetworkUser,
): Network[] {
  // The server's default cannot be meant for a protocol that has no choice.
  const inherited = (front.networks ?? TCP_ONLY).length === 1 ? undefined : server?.network;
  const written = entry.network ?? inherited;
  const networks = (written?.split(",") ?? [undefined]).map((name) => networkOf(name, front, entry.at));
  if (!networks.includes("udp")) return networks;
  if (entry.address?.startsWith("unix://"))
    throw new ProblemFound(entry.at.in("address"), "UDP needs a port, not a Unix socket; write HOST:PORT");
  if (entry.tls_cert || entry.certificates?.length)
    throw noTlsOverUdp(entry.at.in(entry.tls_cert ? "tls_cert" : "certificates"));
  return networks;
}

export function clientNetwork(entry: Located<ClientEntry>, back: NetworkUser): Network {
  const network = networkOf(entry.network || undefined, back, entry.at);
  if (network === "udp" && entry.ca_cert) throw noTlsOverUdp(entry.at.in("ca_cert"));
  return network;
}

function networkOf(written: string | undefined, { name, networks = TCP_ONLY }: NetworkUser, at: Locator): Network {
  const network = written === undefined ? networks[0] : /^\s*udp/i.test(written) ? "udp" : "tcp";
  if (network !== undefined && networks.includes(network)) return network;
  throw new ProblemFound(
    at.in("network"),
    `the protocol ${name} does not run over ${written}; set network: ${networks.join(" or ")}`,
  );
}

function noTlsOverUdp(at: Locator): ProblemFound {
  return new ProblemFound(at, `there is no TLS over UDP; remove ${at.path.at(-1)}, or use tcp`);
}
