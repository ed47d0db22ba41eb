import { createServer, type ServerHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import type { HttpPeer, HttpWire } from "../http-wire.ts";
import { type HttpServerState, MAX_HEADERS } from "../http-wire.ts";
import { onHttp2Stream } from "../net/node-internals.ts";
import { Http2Wire } from "./wire.ts";

const MAX_STREAMS_PER_CONNECTION = 1000;
/** Far above one stream's window, so that stalled streams do not hold up the others. */
const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;
const STREAM_WINDOW_BYTES = 256 * 1024;
/** Node refuses new streams on a session that has more than this waiting to be sent. */
const SESSION_MEGABYTES = 512;

export interface Http2Server {
  accept(socket: Socket, peer: HttpPeer): void;
  /** Sends GOAWAY on every connection. */
  drain(): void;
}

export function createHttp2Server(state: HttpServerState, serve: (wire: HttpWire) => void): Http2Server {
  const sessions = new Set<ServerHttp2Session>();
  const server = createServer({
    maxSessionMemory: SESSION_MEGABYTES,
    maxHeaderListPairs: MAX_HEADERS,
    settings: {
      maxConcurrentStreams: MAX_STREAMS_PER_CONNECTION,
      initialWindowSize: STREAM_WINDOW_BYTES,
      maxHeaderListSize: state.options.maxHeaderBytes,
    },
  });

  function serveSession(session: ServerHttp2Session, peer: HttpPeer): void {
    const open = { streams: 0, since: performance.now() };
    const streamClosed = (): void => {
      if (--open.streams === 0) open.since = performance.now();
    };
    // Node's own idle timer is re-armed at every frame, which costs more than looking now and then.
    const { idleMs } = state.options;
    const timer = setInterval(() => {
      if (open.streams > 0 || performance.now() - open.since < idleMs) return;
      // GOAWAY alone does not end a session whose caller has stopped halfway through its headers.
      if (session.closed) session.destroy();
      else session.close();
    }, idleMs / 4).unref();
    sessions.add(session);
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    session.on("close", () => {
      clearInterval(timer);
      sessions.delete(session);
    });
    onHttp2Stream(session, (stream, headers, _flags, lines = []) => {
      open.streams++;
      serve(new Http2Wire(stream.on("close", streamClosed), headers, lines, peer, idleMs));
    });
  }

  return {
    accept(socket: Socket, peer: HttpPeer): void {
      // HTTP/1.1 needs half-open sockets; here a caller's FIN is the end.
      socket.allowHalfOpen = false;
      server.once("session", (session) => serveSession(session, peer)).emit("connection", socket);
    },
    drain(): void {
      for (const session of sessions) session.close();
    },
  };
}
