import { once } from "node:events";
import type { Server } from "node:net";
import type { Address } from "./protocol.ts";

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Resolves to the bound address, with the real port if 0 was asked for. */
export async function bind(server: Server, address: Address): Promise<Address> {
  await once(server.listen({ host: address.host, port: address.port, backlog: 4096 }), "listening");
  const bound = server.address();
  return bound instanceof Object ? { ...address, port: bound.port } : address;
}

/** Stops accepting, and waits for the connections to end; after `graceMs`, `cut` ends them. */
export async function drain(server: Server, graceMs: number, cut: () => void): Promise<void> {
  const timer = setTimeout(cut, graceMs);
  await new Promise((closed) => server.close(closed));
  clearTimeout(timer);
}
