import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createSecureContext, createServer, type SecureContextOptions, type Server, type TLSSocket } from "node:tls";
import type { Certificate, ServerTls } from "../../core/protocol.ts";

const HANDSHAKE_TIMEOUT_MS = 10_000;

/** A TLS server that does not listen: it is handed sockets, so a new one can take over when certificates change. */
export class TlsAcceptor {
  private readonly server: Server;

  constructor(tls: ServerTls, alpn: readonly string[], onSecure: (socket: TLSSocket) => void) {
    const optionsOf = (certificate: Certificate | undefined): SecureContextOptions => ({
      ...certificate,
      ca: tls.clientAuthorities && [...tls.clientAuthorities],
    });
    const named = tls.certificates.map((each) => ({
      names: new X509Certificate(each.cert),
      context: createSecureContext(optionsOf(each)),
    }));
    const find = (name: string, wildcards: boolean): (typeof named)[number] | undefined =>
      named.find(({ names }) => names.checkHost(name, { wildcards }) !== undefined);
    this.server = createServer(
      {
        ...optionsOf(tls.certificates[0]),
        ALPNProtocols: alpn.length > 0 ? [...alpn] : undefined,
        requestCert: tls.clientAuthorities !== undefined,
        handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
        SNICallback: (name, choose) => choose(null, (find(name, false) ?? find(name, true))?.context),
      },
      onSecure,
    );
    this.server.on("tlsClientError", (_, socket) => socket.destroy());
  }

  accept(socket: Socket): void {
    this.server.emit("connection", socket);
  }
}
