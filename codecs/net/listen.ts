import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { connect, type Server, type Socket } from "node:net";
import { TLSSocket } from "node:tls";
import type { Peer } from "../call.ts";
import { type Listener, type ListenOptions, type ServerTls, UNIX_SOCKET } from "../protocol.ts";
import { socketOptionsOf } from "./address.ts";
import { TlsGate } from "./tls-gate.ts";

export interface Service {
  readonly alpn: readonly string[];
  /** Takes a connection that has passed the limits and, if there is TLS, the handshake. */
  accept(socket: Socket): void;
  /** Tells every connection to close once its calls have ended. */
  drain(): void;
}

/** What all listeners share: binding, limits on connections, TLS, and closing. */
export async function listen(server: Server, options: ListenOptions, service: Service): Promise<Listener> {
  const sockets = new Set<Socket>();
  const countByAddress = new Map<string, number>();
  const gateOf = (tls: ServerTls): TlsGate => new TlsGate(tls, service.alpn, (socket) => service.accept(socket));
  let gate = options.tls && gateOf(options.tls);

  server.on("connection", (socket: Socket) => {
    const address = socket.remoteAddress ?? "";
    const count = countByAddress.get(address) ?? 0;
    if (sockets.size >= options.maxConnections || count >= options.maxConnectionsPerAddress) {
      socket.destroy();
      return;
    }
    sockets.add(socket);
    countByAddress.set(address, count + 1);
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      sockets.delete(socket);
      const left = (countByAddress.get(address) ?? 1) - 1;
      if (left === 0) countByAddress.delete(address);
      else countByAddress.set(address, left);
    });
    if (gate === undefined) service.accept(socket);
    else gate.enter(socket);
  });

  if (options.address.port === UNIX_SOCKET) await removeIfStale(options.address.host);
  await once(server.listen({ ...socketOptionsOf(options.address), backlog: 4096 }), "listening");
  const bound = server.address();
  return {
    address: bound instanceof Object ? { ...options.address, port: bound.port } : options.address,
    renewTls(tls: ServerTls): void {
      gate = gateOf(tls);
    },
    async close(graceMs: number): Promise<void> {
      const timer = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, graceMs);
      const closed = new Promise((resolve) => server.close(resolve));
      service.drain();
      await closed;
      clearTimeout(timer);
    },
  };
}

export function peerOf(socket: Socket): Peer {
  const secure = socket instanceof TLSSocket;
  const serverName = secure && "servername" in socket && typeof socket.servername === "string" ? socket.servername : "";
  return {
    address: socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "") ?? "",
    listenerPort: socket.localPort ?? 0,
    secure,
    serverName: serverName.toLowerCase(),
  };
}

/** A process that was killed leaves its socket file behind. */
async function removeIfStale(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  await once(probe, "connect").then(
    () => probe.destroy(),
    () => rmSync(path),
  );
}
