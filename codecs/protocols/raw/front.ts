import cluster from "node:cluster";
import { createServer, type Socket } from "node:net";
import type { Handler } from "../../core/call.ts";
import { messageOf } from "../../core/error.ts";
import type { Context, Front, Listener, ListenOptions } from "../../core/protocol.ts";
import { bindDatagrams } from "../../transport/net/datagram.ts";
import { listen, peerOf } from "../../transport/net/listen.ts";
import { peekServerName } from "./client-hello.ts";
import { serveConnection } from "./connection.ts";
import { Flows } from "./flows.ts";

export const tcpFront: Front = {
  name: "tcp",
  raw: "tcp",
  defaults: { idleMs: 600_000 },
  listen: (options: ListenOptions, handler: Handler): Promise<Listener> =>
    listenForBytes(options, (socket) => void serveConnection(socket, peerOf(socket), options.idleMs, handler)),
};

/** With certificates this front ends TLS. Without, it reads the server name and passes the handshake on. */
export const tlsFront: Front = {
  ...tcpFront,
  name: "tls",
  readsServerName: true,
  listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
    if (options.tls !== undefined) return tcpFront.listen(options, handler, context);
    return listenForBytes(options, (socket) => {
      const peer = peerOf(socket);
      peekServerName(socket, options.idleMs).then(
        (serverName) => serveConnection(socket, { ...peer, secure: true, serverName }, options.idleMs, handler),
        (thrown: unknown) => {
          context.log.debug({ peer: peer.address, cause: messageOf(thrown) }, "closed a connection that is not TLS");
          socket.destroy();
        },
      );
    });
  },
};

export const udpFront: Front = {
  name: "udp",
  raw: "udp",
  networks: ["udp"],
  // Each flow holds a socket to its backend until it has been idle, and ports for those run out at about 28,000.
  defaults: { idleMs: 30_000, maxConnections: 16_384 },
  async listen(options: ListenOptions, handler: Handler): Promise<Listener> {
    // From a shared socket, one flow's datagrams would go to every worker, and on from as many ports.
    const socket = await bindDatagrams(options.address, cluster.isWorker && options.address.port !== 0);
    const flows = new Flows(socket, options, handler);
    return {
      address: { ...options.address, port: socket.address().port },
      get connections(): number {
        return flows.size;
      },
      renewTls: () => undefined,
      close: (graceMs: number) => flows.close(graceMs),
    };
  },
};

function listenForBytes(options: ListenOptions, accept: (socket: Socket) => void): Promise<Listener> {
  const server = createServer({ allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 });
  // Nothing in the bytes says when a connection could be closed without harm, so each has the whole grace period.
  return listen(server, options, { alpn: [], accept, drain: () => undefined });
}
