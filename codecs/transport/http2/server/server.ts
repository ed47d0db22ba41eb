import type { Socket } from "node:net";
import type { Log } from "../../../core/protocol.ts";
import type { HttpPeer, HttpServerState, HttpWire } from "../../http-wire.ts";
import { Violation } from "../violation.ts";
import { type Http2Handlers, ServerConnection } from "./connection.ts";

export interface Http2Server {
  accept(socket: Socket, peer: HttpPeer): void;
  /** Sends GOAWAY on every connection. */
  drain(): void;
}

export function createHttp2Server(state: HttpServerState, serve: (wire: HttpWire) => void, log: Log): Http2Server {
  const connections = new Set<ServerConnection>();
  const handlers: Http2Handlers = {
    serve,
    onFault(thrown: unknown, { address: peer }: HttpPeer): void {
      if (thrown instanceof Violation)
        log.debug({ peer, cause: `the caller ${thrown.message}` }, "refused what broke the rules of HTTP/2");
      else log.error({ peer, err: thrown }, "cannot serve an HTTP/2 connection");
    },
  };
  return {
    accept(socket: Socket, peer: HttpPeer): void {
      const connection = new ServerConnection(socket, peer, state, handlers);
      connections.add(connection);
      socket.on("close", () => connections.delete(connection));
    },
    drain(): void {
      for (const connection of connections) connection.drain();
    },
  };
}
