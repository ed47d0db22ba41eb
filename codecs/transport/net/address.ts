import { type Address, UNIX_SOCKET } from "../../core/protocol.ts";

export function formatAddress({ host, port }: Address): string {
  if (port === UNIX_SOCKET) return host;
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function socketOptionsOf({ host, port }: Address): { path: string } | Address {
  return port === UNIX_SOCKET ? { path: host } : { host, port };
}
