import { createSocket, type RemoteInfo, type Socket, type SocketOptions } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { isIP } from "node:net";
import type { Peer } from "../../core/call.ts";
import { backendFailure, messageOf } from "../../core/error.ts";
import { type Address, UNIX_SOCKET } from "../../core/protocol.ts";
import { Code } from "../../core/status.ts";
import { formatAddress } from "./address.ts";

/** The largest UDP payload that IPv4 can carry. */
export const MAX_DATAGRAM_BYTES = 65_507;
/** The socket's receive buffer, sized for bursts that come while the event loop is busy. The system may grant less. */
const RECEIVE_BUFFER_BYTES: number = 2 * 2 ** 20;

/** With `ownSocket`, a worker binds the port itself rather than read from its primary's socket. */
export async function bindDatagrams({ host, port }: Address, ownSocket: boolean): Promise<Socket> {
  const { address, type } = await resolve(host);
  // Node 20 passes over reusePort. By reuseAddr alone, the socket that was bound last gets every datagram.
  const sharing = { reuseAddr: ownSocket, reusePort: ownSocket && process.platform === "linux" };
  const socket = createSocket({ type, recvBufferSize: RECEIVE_BUFFER_BYTES, ...sharing });
  try {
    await once(socket.bind({ address, port, exclusive: ownSocket }), "listening");
  } catch (thrown) {
    socket.close();
    throw thrown;
  }
  // An error concerns one datagram, and any datagram may be lost.
  return socket.on("error", () => undefined);
}

/** A socket that hears from this address alone. That nothing listens there shows later, as its "error". */
export async function dialDatagrams(to: Address): Promise<Socket> {
  let socket: Socket | undefined;
  try {
    if (to.port === UNIX_SOCKET) throw new Error("UDP needs a port, not a Unix socket");
    const { address, type } = await resolve(to.host);
    socket = createSocket(type);
    socket.connect(to.port, address);
    await once(socket, "connect");
    return socket;
  } catch (thrown) {
    socket?.close();
    throw backendFailure(Code.ConnectFailed, formatAddress(to), messageOf(thrown), true);
  }
}

export function peerOfDatagram({ address }: RemoteInfo, listenerPort: number): Peer {
  return { address: address.replace(/^::ffff:(?=\d+\.)/, ""), listenerPort, secure: false, serverName: "" };
}

/** No handshake tells which of a name's addresses works, so IPv4 is preferred, as in Go. */
async function resolve(host: string): Promise<{ address: string; type: SocketOptions["type"] }> {
  const family = isIP(host);
  const found = family === 0 ? await lookup(host, { verbatim: false }) : { address: host, family };
  return { address: found.address, type: found.family === 6 ? "udp6" : "udp4" };
}
