import { connect, isIP, type OnReadOpts, type Socket } from "node:net";
import { type ConnectionOptions, checkServerIdentity, connect as connectSecurely } from "node:tls";
import { type Address, type ClientTls, UNIX_SOCKET } from "../../core/protocol.ts";
import { allocate } from "../../util/slab.ts";
import { socketOptionsOf } from "./address.ts";

const CONNECT_TIMEOUT_MS = 5000;
const KEEPALIVE_MS = 30_000;

/**
 * Opens a connection to a backend. `onReady` runs once it can carry calls; a failure before that is its "error".
 * With `onread`, what arrives goes there and not through the stream, which saves an allocation for each read.
 */
export function dial(
  address: Address,
  tls: ClientTls | undefined,
  alpn: string | undefined,
  onReady: () => void,
  onread?: OnReadOpts,
): Socket {
  const where = { ...socketOptionsOf(address), onread };
  const socket = tls === undefined ? connect(where) : connectSecurely({ ...where, ...tlsOptions(address, tls, alpn) });
  const timer = setTimeout(
    () => socket.destroy(new Error(`no answer in ${CONNECT_TIMEOUT_MS} ms`)),
    CONNECT_TIMEOUT_MS,
  );
  socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_MS);
  socket.once("close", () => clearTimeout(timer));
  return socket.once(tls === undefined ? "connect" : "secureConnect", () => {
    clearTimeout(timer);
    onReady();
  });
}

/** Every backend's connection reads into this buffer, and what is kept is copied out before the next read. */
export const READ_BUFFER: Buffer = Buffer.allocUnsafeSlow(64 * 1024);

/** For `dial`: gives `take` a copy of each read, which costs less than the memory that Node would allocate for it. */
export function copiesTo(take: (chunk: Buffer) => void): OnReadOpts {
  return {
    buffer: READ_BUFFER,
    callback(size: number): boolean {
      const chunk = allocate(size);
      READ_BUFFER.copy(chunk, 0, 0, size);
      take(chunk);
      return true;
    },
  };
}

function tlsOptions({ host, port }: Address, tls: ClientTls, alpn: string | undefined): ConnectionOptions {
  const name = tls.serverName ?? (port === UNIX_SOCKET ? "localhost" : host);
  return {
    ca: tls.authorities && [...tls.authorities],
    rejectUnauthorized: tls.verify,
    cert: tls.certificates.map(({ cert }) => cert),
    key: tls.certificates.map(({ key }) => key),
    // An address may not be sent as a server name, but the certificate is still checked against it.
    servername: isIP(name) ? undefined : name,
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    ALPNProtocols: alpn === undefined ? undefined : [alpn],
  };
}
