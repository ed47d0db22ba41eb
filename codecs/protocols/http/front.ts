import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import type { Handler, Peer } from "../../core/call.ts";
import type { Dialect, DialectHead } from "../../core/dialect.ts";
import type { BridgeError } from "../../core/error.ts";
import type { Context, Front, Listener, ListenOptions } from "../../core/protocol.ts";
import type { HttpWire, WholeResponse } from "../../transport/http-wire.ts";
import { createHttp1Server, headersTimeoutOf } from "../../transport/http1/server.ts";
import { createHttp2Server } from "../../transport/http2/server/server.ts";
import { listen, peerOf } from "../../transport/net/listen.ts";
import { WebSocketCall } from "../websocket/call.ts";
import type { HttpCall, ListenerContext } from "./call.ts";
import { DialectCall } from "./dialect-call.ts";
import { addressMatcher } from "./forwarded.ts";
import { forwardFilterOf } from "./header-filter.ts";
import { REQUEST_ID } from "./metadata.ts";
import { parseTarget } from "./path.ts";
import { PlainCall } from "./plain-call.ts";
import type { Profile } from "./profile.ts";
import { followProfile } from "./profiles.ts";
import { errorResponse } from "./status.ts";

/** Enough of HTTP/2's preface to tell it from any HTTP/1.1 request. */
const HTTP2_PREFACE = "PRI ";
/** A connection that looks idle may have a request on its way, so a drain leaves it open for this long. */
const SETTLE_MS = 500;

/** HTTP/1.1 and HTTP/2 on one port. */
export function httpFront(declared: Pick<Front, "name" | "profile" | "aliases">): Front {
  return {
    ...declared,
    servesHttp: true,
    listen(options: ListenOptions, handler: Handler, context: Context): Promise<Listener> {
      const currentProfile = followProfile(declared, options);
      const listener: ListenerContext = {
        options,
        handler,
        context,
        get profile(): Profile {
          return currentProfile();
        },
        filter: forwardFilterOf(options.forwardHeaders),
        closing: false,
      };
      const serve = (wire: HttpWire): void => callOf(wire, listener)?.serve();
      const http1 = createHttp1Server(listener, {
        serve,
        upgrade: (wire) => new WebSocketCall(wire, listener).serve(),
        refusalOf: (error, socket) => refusalOf(error, peerOf(socket), listener),
      });
      const http2 = createHttp2Server(listener, serve, context.log);
      const isTrusted = addressMatcher(options.trustedProxies);
      const silent = new Set<Socket>();
      return listen(http1.server, options, {
        alpn: ["h2", "http/1.1"],
        accept(socket: Socket): void {
          const peer = peerOf(socket);
          const start = (isHttp2: boolean): void =>
            (isHttp2 ? http2 : http1).accept(socket, {
              ...peer,
              isTrustedProxy: isTrusted(peer.address),
              memory: context.memory?.open(),
            });
          if (socket instanceof TLSSocket) start(socket.alpnProtocol === "h2");
          else sniff(socket, headersTimeoutOf(options), silent, start);
        },
        drain(elapsedMs: number): void {
          listener.closing = true;
          http2.drain();
          if (elapsedMs < SETTLE_MS) return;
          http1.closeIdle();
          for (const socket of silent) socket.destroy();
        },
      });
    },
  };
}

/** Reports bytes that cannot be read as a request, and gives the response to them. */
function refusalOf(error: BridgeError, peer: Peer, { context, options }: ListenerContext): WholeResponse {
  const response = errorResponse(error, options);
  const requestId = context.onRefusedRequest?.({ protocol: "http", peer, path: "", verb: "", headers: {} }, error);
  if (requestId !== undefined) response.headers.push(REQUEST_ID, requestId);
  return response;
}

/** Gives undefined if a dialect has thrown. That request has then been answered, as a plain one. */
function callOf(wire: HttpWire, listener: ListenerContext): HttpCall | undefined {
  const target = parseTarget(wire.url);
  const head = { verb: wire.verb, path: target.path, query: target.query, headers: wire.headers };
  try {
    const dialect = dialectOf(head, listener.context.formats.dialects);
    if (dialect !== undefined) return new DialectCall(dialect, wire, listener, target);
  } catch (thrown) {
    new PlainCall(wire, listener, false, target).refuse(thrown);
    return undefined;
  }
  return new PlainCall(wire, listener, false, target);
}

function dialectOf(head: DialectHead, dialects: readonly Dialect[]): Dialect | undefined {
  // A browser's preflight has no body to name a method in. It is plain HTTP, and is routed by its URL.
  if (head.verb === "OPTIONS" && head.headers["access-control-request-method"] !== undefined) return undefined;
  for (const dialect of dialects) if (dialect.matches(head)) return dialect;
  return undefined;
}

/** Looks at a connection's first bytes, and puts them back. Until they come, the socket is in `silent`. */
function sniff(socket: Socket, idleMs: number, silent: Set<Socket>, start: (isHttp2: boolean) => void): void {
  let seen: Buffer = Buffer.alloc(0);
  const giveUp = (): void => {
    silent.delete(socket.destroy());
  };
  const look = (chunk: Buffer): void => {
    seen = Buffer.concat([seen, chunk]);
    if (seen.length < HTTP2_PREFACE.length) return;
    silent.delete(socket);
    socket
      .setTimeout(0)
      .off("timeout", giveUp)
      .off("end", giveUp)
      .off("close", giveUp)
      .off("data", look)
      .pause()
      .unshift(seen);
    start(seen.toString("latin1", 0, HTTP2_PREFACE.length) === HTTP2_PREFACE);
    socket.resume();
  };
  silent.add(socket);
  socket.setTimeout(idleMs, giveUp).on("end", giveUp).on("close", giveUp).on("data", look);
}
