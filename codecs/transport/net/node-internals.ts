import type { ChildProcess } from "node:child_process";
import { IncomingMessage, Server, ServerResponse } from "node:http";
import { Socket } from "node:net";

// Everything that we use of Node and that Node does not document. Each use has a test that fails if Node changes it.
// A use that only saves time must save 5% of a small call; docs/performance.md has the figures.

/** Takes a body chunk by chunk, and then null. */
export type BodySink = (chunk: Buffer | null) => void;

/** What Node's HTTP/1.1 parser makes of each request. The parser sets and reads `upgrade`, and calls `push`. */
export class Incoming extends IncomingMessage {
  declare private offersUpgrade: boolean;
  private sink: BodySink | undefined = undefined;

  /**
   * Node takes every request with an Upgrade header off the parser, and its body with it. Java's and
   * curl's offers of `h2c` must be served as the ordinary requests that they also are.
   */
  get upgrade(): boolean {
    return this.offersUpgrade && (this.method === "CONNECT" || this.headers.upgrade?.toLowerCase() === "websocket");
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }

  /**
   * For speed: hands the body to `sink` straight from the parser. Gives false if some of the body has come
   * already, and so must be read from the stream.
   */
  divert(sink: BodySink): boolean {
    if (this.complete || this.readableLength > 0) return false;
    this.sink = sink;
    // Node drains a request that nobody has read from, and that is the work which this saves.
    this.read(0);
    return true;
  }

  override push(chunk: Buffer | null): boolean {
    const { sink } = this;
    if (sink === undefined) return super.push(chunk) || this.holdBack(chunk);
    sink(chunk);
    if (chunk !== null) return true;
    this.sink = undefined;
    return super.push(null);
  }

  /**
   * Node stops the parser's reads at the socket's "pause" event. A socket whose first bytes were put back starts to read
   * again while it is paused, and pausing it once more emits nothing, so a body that nobody reads would have no bound.
   */
  private holdBack(chunk: Buffer | null): false {
    if (chunk !== null && this.socket.isPaused()) this.socket.emit("pause");
    return false;
  }
}

/** Node's `close` calls `closeIdleConnections`, which would drop a request that is on its way. */
export class GracefulServer extends Server<typeof Incoming> {
  override closeIdleConnections(): void {}

  closeIdle(): void {
    super.closeIdleConnections();
  }
}

/** Stops `server` from parsing every connection that it accepts. Gives the function that starts its parser on one. */
export function takeParser(server: GracefulServer): (socket: Socket) => void {
  const [startParsing, ...others] = server.listeners("connection");
  if (startParsing === undefined || others.length > 0)
    throw new Error(`the HTTP server of Node ${process.version} does not take its connections in the known way`);
  server.removeAllListeners("connection");
  return (socket: Socket): void => void startParsing.call(server, socket);
}

/**
 * For speed: puts `body` behind a head that `writeHead` has made and not yet sent, so that `end()` makes one plain
 * write, where `end(body)` would make a vectored one. Gives false, and does nothing, if the response is not in that state.
 */
export function joinToHead(response: ServerResponse, body: Buffer): boolean {
  const inner: ServerResponse & { _header?: unknown; _headerSent?: unknown } = response;
  if (inner.chunkedEncoding || typeof inner._header !== "string" || inner._headerSent !== false) return false;
  inner._header += body.toString("latin1");
  return true;
}

const readingPast: WeakSet<Socket> = new WeakSet();

/**
 * Node destroys a socket when a write fails, and with it an answer that has arrived and is not read yet: that of a
 * peer which has refused a large request and closed. After this, such a write never ends, and it is the reading that
 * ends the socket, once it has had all that there is.
 */
export function readPastFailedWrites(socket: Socket): void {
  const { _write: write, _writev: writeMany } = socket;
  if (writeMany === undefined || readingPast.has(socket)) return;
  readingPast.add(socket);
  const unlessBroken =
    (done: (error?: Error | null) => void) =>
    (error?: NodeJS.ErrnoException | null): void => {
      if (socket.destroyed || (error?.code !== "EPIPE" && error?.code !== "ECONNRESET")) done(error);
      else socket.once("close", () => done(error));
    };
  socket._write = (chunk, encoding, done): void => write.call(socket, chunk, encoding, unlessBroken(done));
  socket._writev = (chunks, done): void => writeMany.call(socket, chunks, unlessBroken(done));
}

/** What node:cluster's main process and a worker say to each other, as far as it concerns connections. */
interface ClusterMessage {
  readonly cmd?: string;
  readonly act?: string;
  /** Names a port. */
  readonly key?: string;
  readonly errno?: number | null;
  readonly seq?: number;
  readonly ack?: number;
  accepted?: boolean;
}

/** The workers that listen on each port. A port that is opened again gets a new set. */
const workersByPort: Map<string, Set<ChildProcess>> = new Map();

/**
 * node:cluster holds a connection that it has dealt to a worker until the worker answers, and deals that worker no other
 * meanwhile. It forgets the connection, and leaves it open, in three cases: the worker turns it down as the port closes;
 * the worker dies; or the worker has no descriptor for it, after which that worker gets none ever again. In each, this
 * tells node:cluster that the worker has the connection, at which it closes its own end, and so the only one.
 */
export function guardHandoffs(worker: ChildProcess): void {
  const { send } = worker;
  if (send === undefined) return;
  /** By the number of its message, the workers of each connection's port. */
  const unanswered = new Map<number, ReadonlySet<ChildProcess> | undefined>();
  /** The messages whose descriptors are on their way. They cross one at a time, and in order. */
  const inTransit: number[] = [];
  const giveUp = (ack: number): boolean => worker.emit("internalMessage", { cmd: "NODE_CLUSTER", ack, accepted: true });
  const leave = (port: string): void => {
    const peers = workersByPort.get(port);
    if (peers?.delete(worker) && peers.size === 0) workersByPort.delete(port);
  };
  worker.send = (...parts: unknown[]): boolean => {
    const { cmd, act, key, errno, seq = 0 }: ClusterMessage = Object(parts[0]);
    if (cmd === "NODE_CLUSTER" && key !== undefined) {
      const peers = workersByPort.get(key);
      if (act === "newconn") unanswered.set(seq, peers);
      else if (!errno) workersByPort.set(key, (peers ?? new Set()).add(worker));
    }
    if (cmd === "NODE_CLUSTER" && parts[1]) inTransit.push(seq);
    return Reflect.apply(send, worker, parts);
  };
  worker.prependListener("internalMessage", (message: ClusterMessage) => {
    const { cmd, act, key, ack } = message;
    if (cmd === "NODE_HANDLE_ACK" || cmd === "NODE_HANDLE_NACK") {
      const seq = inTransit.shift() ?? -1;
      if (cmd === "NODE_HANDLE_NACK" && unanswered.has(seq)) process.nextTick(giveUp, seq);
    } else if (act === "close" && key !== undefined) leave(key);
    else if (ack !== undefined) {
      if (unanswered.get(ack)?.size === 0) message.accepted = true;
      unanswered.delete(ack);
    }
  });
  // If a worker dies with a descriptor on its way, Node leaves out this event, and goes on dealing to it.
  const disconnect = (): boolean => worker.emit("disconnect");
  worker.once("close", disconnect).once("disconnect", () => {
    worker.off("close", disconnect);
    for (const port of workersByPort.keys()) leave(port);
    for (const seq of unanswered.keys()) giveUp(seq);
  });
}

/** Makes this response the last of its connection. Its head must not have been written. */
export function closeAfter(response: ServerResponse): void {
  response.shouldKeepAlive = false;
}

/** Whether a response has begun on this connection, into which nothing else may be written. */
export function isAnswering(socket: Socket): boolean {
  return "_httpMessage" in socket && socket._httpMessage instanceof ServerResponse && socket._httpMessage.headersSent;
}

/**
 * Node gives an upgrade no response, yet it may have to be refused with one. Gives undefined if the upgrade was
 * pipelined behind a request that is still being answered.
 */
export function responseToUpgrade(request: Incoming, socket: Socket): ServerResponse | undefined {
  const response = new ServerResponse(request);
  try {
    response.assignSocket(socket);
  } catch {
    return undefined;
  }
  closeAfter(response);
  response.on("finish", () => socket.destroySoon());
  socket.on("drain", () => response.emit("drain"));
  return response;
}

/** Follows the HTTP/1.1 parser of one connection. */
export interface ParserWatcher {
  /** The first byte of a request has come. Unless it `mayFollowBody`, it starts a read or a line. */
  onBegin(mayFollowBody: boolean): void;
  /** A request's head is complete. */
  onHead(): void;
  /** Asked after each read that the parser has taken without an error, since `onBytes` costs a copy. */
  readonly wantsBytes: boolean;
  onBytes(bytes: Buffer): void;
}

export interface ParserTap {
  /** Clears the parser's error, and has it expect a new request, as strictly as ever. */
  restart(maxHeaderBytes: number): void;
  /** Has the server take these bytes as if they had been read. Gives false if that has ended the connection. */
  feed(bytes: Buffer): boolean;
}

interface NodeParser {
  [slot: number]: ((result?: unknown) => void) | null | undefined;
  readonly constructor: { readonly REQUEST?: number; readonly kOnMessageBegin?: number; readonly kOnExecute?: number };
  onIncoming: (request: Incoming, keepAlive: unknown) => unknown;
  getCurrentBuffer(): Buffer;
  remove(): void;
  initialize(type: number, resource: object, maxHeaderBytes: number, leniency: 0, connections: unknown): void;
}

/** Call it just after the server has begun to parse the socket. Gives undefined if the parser is not as we know it. */
export function tapParser(server: GracefulServer, socket: Socket, watcher: ParserWatcher): ParserTap | undefined {
  const inner: Socket & { parser?: NodeParser | null; _paused?: boolean } = socket;
  const { parser } = inner;
  const { REQUEST, kOnMessageBegin, kOnExecute } = parser?.constructor ?? {};
  const onData = socket.listeners("data").at(-1);
  if (!parser || !onData || REQUEST === undefined || kOnMessageBegin === undefined || kOnExecute === undefined)
    return undefined;
  /** Set during a read whose bytes the watcher has had already, through `feed`. */
  let wasRestarted = false;
  /** The last request, if it has a body that had not ended with the last read. A chunked one ends in a line feed. */
  let sized: Incoming | undefined;
  const endRead = (): void => {
    wasRestarted = false;
    if (sized?.complete) sized = undefined;
  };
  // Node empties these three when it takes the parser back into its pool.
  const { onIncoming, [kOnExecute]: onExecute } = parser;
  parser[kOnMessageBegin] = () => watcher.onBegin(sized !== undefined);
  parser.onIncoming = (request, keepAlive) => {
    watcher.onHead();
    sized = (request.headers["content-length"] ?? "0") === "0" ? undefined : request;
    return onIncoming(request, keepAlive);
  };
  parser[kOnExecute] = (result) => {
    if (watcher.wantsBytes && typeof result === "number") watcher.onBytes(parser.getCurrentBuffer());
    onExecute?.(result);
    endRead();
  };
  // Bytes that were put back before the parser began come as events. The socket's own `on` would have all come so.
  const afterData = (bytes: Buffer): void => {
    if (inner.parser !== parser) socket.off("data", afterData);
    else if (watcher.wantsBytes && !wasRestarted) watcher.onBytes(bytes);
    endRead();
  };
  Reflect.apply(Socket.prototype.on, socket, ["data", afterData]);
  return {
    restart(maxHeaderBytes: number): void {
      const list = Object.getOwnPropertySymbols(server).find((key) => key.description === "http.server.connections");
      wasRestarted = true;
      sized = undefined;
      parser.remove();
      parser.initialize(REQUEST, {}, maxHeaderBytes, 0, list && Reflect.get(server, list));
    },
    feed(bytes: Buffer): boolean {
      // Node may have paused for an earlier request in the same read, whose rest it would have parsed all the same.
      const wasPaused = inner._paused;
      inner._paused = false;
      onData(bytes);
      inner._paused ||= wasPaused;
      return inner.parser === parser && !socket.destroyed;
    },
  };
}
