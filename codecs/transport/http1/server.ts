import { type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { type BridgeError, badRequest } from "../../core/error.ts";
import { formatHead } from "../../core/header-lines.ts";
import type { ListenOptions } from "../../core/protocol.ts";
import type { HttpPeer, HttpWire } from "../http-wire.ts";
import { type HttpServerState, MAX_HEADERS, type WholeResponse } from "../http-wire.ts";
import { flushAll } from "../net/end-of-turn.ts";
import { GracefulServer, Incoming, isAnswering, responseToUpgrade, takeParser } from "../net/node-internals.ts";
import { Pipeline } from "./pipeline.ts";
import { RawTargets } from "./raw-targets.ts";
import { Http1Wire } from "./wire.ts";

const PARSER_STATUSES: Readonly<Record<string, number>> = { HPE_HEADER_OVERFLOW: 431, ERR_HTTP_REQUEST_TIMEOUT: 408 };

/** How long a request's head may take to arrive. */
export function headersTimeoutOf({ idleMs }: ListenOptions): number {
  return Math.min(idleMs, 60_000);
}

export interface Http1Handlers {
  serve(wire: HttpWire): void;
  /** Takes a request to become a WebSocket. */
  upgrade(wire: Http1Wire): void;
  /** The response to bytes that cannot be read as a request. */
  refusalOf(error: BridgeError, socket: Socket): WholeResponse;
}

export interface Http1Server {
  /** Node tracks slow and idle connections only for a server that listens, so this is the one that does. */
  readonly server: Server;
  accept(socket: Socket, peer: HttpPeer): void;
  closeIdle(): void;
}

export function createHttp1Server(state: HttpServerState, { serve, upgrade, refusalOf }: Http1Handlers): Http1Server {
  const peers = new WeakMap<Socket, HttpPeer>();
  const wireOf = (request: Incoming, response: ServerResponse): Http1Wire => {
    const peer = peers.get(request.socket);
    if (peer === undefined) throw new Error("every connection comes through accept");
    return new Http1Wire(request, response, peer, state);
  };
  const pipelines = new WeakMap<Socket, Pipeline>();
  const onRequest = (request: Incoming, response: ServerResponse): void => {
    const wire = wireOf(request, response);
    // A response has no socket while an earlier one is unfinished.
    if (response.socket !== null) return void serve(wire);
    const { socket } = request;
    const pipeline = pipelines.get(socket) ?? new Pipeline(socket, wire);
    pipelines.set(socket, pipeline);
    pipeline.add(wire, serve);
  };
  const { idleMs, maxHeaderBytes } = state.options;
  // Uploads and streams may take any time; each call's own deadline bounds the rest.
  const headersTimeout = headersTimeoutOf(state.options);
  const timeouts = {
    keepAliveTimeout: idleMs,
    requestTimeout: 0,
    headersTimeout,
    connectionsCheckingInterval: Math.ceil(headersTimeout / 8),
  };
  const server = new GracefulServer(
    { ...timeouts, IncomingMessage: Incoming, maxHeaderSize: maxHeaderBytes },
    onRequest,
  );
  server.maxHeadersCount = MAX_HEADERS + 1;
  // "100 Continue" waits until the body is wanted.
  server.on("checkContinue", onRequest);
  const rawTargets = new WeakMap<Socket, RawTargets>();
  const targetLimits = { maxHeaderBytes, headersTimeoutMs: headersTimeout };
  server.on("clientError", (cause: Error, socket: Socket) => {
    if (!rawTargets.get(socket)?.mend(cause)) refuseUnreadable(cause, socket, refusalOf);
  });
  server.on("upgrade", (request: Incoming, socket: Socket, head: Buffer) => {
    socket.on("error", () => socket.destroy()).unshift(head);
    const response = responseToUpgrade(request, socket);
    if (response === undefined) socket.destroy();
    else upgrade(wireOf(request, response));
  });
  const startParsing = takeParser(server);
  return {
    server,
    closeIdle: () => server.closeIdle(),
    accept(socket: Socket, peer: HttpPeer): void {
      peers.set(socket, peer);
      startParsing(socket);
      rawTargets.set(socket, new RawTargets(server, socket, targetLimits));
    },
  };
}

function refuseUnreadable(cause: NodeJS.ErrnoException, socket: Socket, refusalOf: Http1Handlers["refusalOf"]): void {
  const wasAnswering = isAnswering(socket);
  flushAll();
  if (socket.writable && !wasAnswering) {
    const error = badRequest(`cannot read the HTTP request: ${cause.message}`, PARSER_STATUSES[cause.code ?? ""]);
    const { status, headers, body } = refusalOf(error, socket);
    socket.write(formatHead(`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, [...headers, "connection", "close"]) + body);
  }
  socket.destroy();
}
