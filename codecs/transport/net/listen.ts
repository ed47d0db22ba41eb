import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { connect, type Server, type Socket } from "node:net";
import { TLSSocket } from "node:tls";
import type { Peer } from "../../core/call.ts";
import { type Listener, type ListenOptions, type ServerTls, UNIX_SOCKET } from "../../core/protocol.ts";
import { socketOptionsOf } from "./address.ts";
import { TlsAcceptor } from "./tls-acceptor.ts";

/** What a protocol does with the connections of its listener. */
export interface ConnectionHandler {
  readonly alpn: readonly string[];
  /** Takes a connection that has passed the limits and, if there is TLS, the handshake. */
  accept(socket: Socket): void;
  /** Tells every connection to close once its calls have ended. It is called again and again until all have. */
  drain(elapsedMs: number): void;
}

/** Connections past a limit are kept for this long, and this many at once, so that their calls can be told why. */
const SURPLUS = { ms: 1000, most: 128 } as const;
const DRAIN_EVERY_MS = 100;

const surplusSockets: WeakSet<Socket> = new WeakSet();

/** What all listeners share: binding, limits on connections, TLS, and closing. */
export async function listen(server: Server, options: ListenOptions, handler: ConnectionHandler): Promise<Listener> {
  const sockets = new Set<Socket>();
  const countByAddress = new Map<string, number>();
  const surplus = new Set<Socket>();
  const accept = (socket: Socket): void => {
    // A TLS socket is not the one that was counted, but has its address.
    for (const { remoteAddress, remotePort } of surplus)
      if (remoteAddress === socket.remoteAddress && remotePort === socket.remotePort) surplusSockets.add(socket);
    handler.accept(socket);
  };
  const acceptorOf = (tls: ServerTls): TlsAcceptor => new TlsAcceptor(tls, handler.alpn, accept);
  let acceptor = options.tls && acceptorOf(options.tls);

  function count(socket: Socket, address: string): void {
    sockets.add(socket);
    countByAddress.set(address, (countByAddress.get(address) ?? 0) + 1);
    socket.on("close", () => {
      sockets.delete(socket);
      const left = (countByAddress.get(address) ?? 1) - 1;
      if (left === 0) countByAddress.delete(address);
      else countByAddress.set(address, left);
    });
  }

  function keepForRefusal(socket: Socket): void {
    const timer = setTimeout(() => socket.destroy(), SURPLUS.ms);
    surplus.add(socket);
    socket.on("close", () => {
      clearTimeout(timer);
      surplus.delete(socket);
    });
  }

  server.on("connection", (socket: Socket) => {
    const address = socket.remoteAddress ?? "";
    const isFull =
      sockets.size >= options.maxConnections || (countByAddress.get(address) ?? 0) >= options.maxConnectionsPerAddress;
    socket.on("error", () => socket.destroy());
    if (!isFull) count(socket, address);
    // On a Unix socket, nothing tells one caller from another.
    else if (surplus.size < SURPLUS.most && address !== "") keepForRefusal(socket);
    else return void socket.destroy();
    if (acceptor === undefined) accept(socket);
    else acceptor.accept(socket);
  });

  if (options.address.port === UNIX_SOCKET) await removeIfStale(options.address.host);
  await once(server.listen({ ...socketOptionsOf(options.address), backlog: 4096 }), "listening");
  // A failure to accept, as for want of descriptors or memory, concerns one connection.
  server.on("error", () => undefined);
  const bound = server.address();
  return {
    address: bound instanceof Object ? { ...options.address, port: bound.port } : options.address,
    get connections(): number {
      return sockets.size;
    },
    renewTls(tls: ServerTls): void {
      acceptor = acceptorOf(tls);
    },
    async close(graceMs: number): Promise<void> {
      const timer = setTimeout(() => {
        for (const socket of sockets) socket.destroy();
      }, graceMs);
      const closed = new Promise((resolve) => server.close(resolve));
      const since = performance.now();
      const draining = setInterval(() => handler.drain(performance.now() - since), DRAIN_EVERY_MS);
      handler.drain(0);
      await closed;
      clearInterval(draining);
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
    surplus: surplusSockets.has(socket),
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
