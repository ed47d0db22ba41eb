import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import type { Call, HttpReply, MessageStream, StreamReply, UnaryReply } from "../../core/call.ts";
import { BridgeError, badRequest, callerLeft, requestTooLarge } from "../../core/error.ts";
import { firstMessage } from "../../core/first-message.ts";
import { formatHead, pairsOf } from "../../core/header-lines.ts";
import { Charge } from "../../core/memory/charge.ts";
import { MessageQueue } from "../../core/memory/message-queue.ts";
import { chargeWhilePaused } from "../../core/memory/paused.ts";
import { type Message, message } from "../../core/payload.ts";
import { Code, numberOfStatus } from "../../core/status.ts";
import { jsonSerializer } from "../../formats/json/serializer.ts";
import { protobufSerializer } from "../../formats/protobuf/serializer.ts";
import { drained } from "../../transport/http-wire.ts";
import type { Http1Wire } from "../../transport/http1/wire.ts";
import { lazyPackage } from "../../util/lazy.ts";
import type { ListenerContext } from "../http/call.ts";
import { Keepalive } from "../http/keepalive.ts";
import type { Accepted } from "../http/negotiation.ts";
import { PlainCall } from "../http/plain-call.ts";
import { type ErrorStyle, errorKind } from "../http/status.ts";
import { WebSocketBuffers } from "./buffers.ts";

const library: () => typeof import("ws") = lazyPackage("ws");

const NORMAL_CLOSURE = 1000;
/** A failure closes with this plus the number of its status. */
const FAILURE_CLOSURES = 4000;
const MAX_REASON_BYTES = 123;
const PROTOBUF_SUBPROTOCOL = "protobuf";

/** A request to become a WebSocket: one message a frame for a method, or a tunnel to an HTTP backend. */
export class WebSocketCall extends PlainCall {
  private readonly socket: Socket;
  private readonly request: Http1Wire["body"];
  private readonly incoming: MessageQueue = new MessageQueue(
    this.lifetime,
    () => this.incoming.length === 0 && this.webSocket?.resume(),
  );
  private webSocket: WebSocket | undefined = undefined;
  private buffers: WebSocketBuffers | undefined = undefined;
  private accepting: Promise<WebSocket> | undefined = undefined;

  constructor(wire: Http1Wire, listener: ListenerContext) {
    super(wire, listener, true);
    this.request = wire.body;
    this.socket = wire.body.socket;
    this.answerIn(/\bprotobuf\b/.test(String(this.headers["sec-websocket-protocol"])));
  }

  override get mode(): Call["mode"] {
    return "stream";
  }

  override get needsKeepalive(): boolean {
    return true;
  }

  override get streamAccepts(): Accepted {
    return this.accepts;
  }

  override async message(): Promise<Message> {
    await this.accept();
    return firstMessage(this.incoming);
  }

  override messages(): MessageStream {
    this.checkOrigin();
    return { serializer: this.accepts.serializer, messages: this.frames() };
  }

  override render(outcome: UnaryReply | BridgeError): HttpReply | undefined {
    return this.accepting === undefined && outcome instanceof BridgeError ? super.render(outcome) : undefined;
  }

  protected override sendUnary({ payload }: UnaryReply): void {
    // A REST call can be all in its URL, so that no frame has been asked for yet.
    this.accept().then(
      (webSocket) => {
        webSocket.send(payload.bytes, { binary: payload.serializer !== jsonSerializer });
        this.close(NORMAL_CLOSURE, "");
      },
      () => this.socket.destroy(),
    );
  }

  protected override async sendStream({ messages }: StreamReply): Promise<void> {
    const webSocket = await this.accept();
    for await (const { bytes, serializer } of messages) {
      webSocket.send(bytes, { binary: serializer !== jsonSerializer });
      if (this.socket.writableNeedDrain) await drained(this.socket, this.lifetime);
    }
    this.close(NORMAL_CLOSURE, "");
  }

  protected override async sendHttp(reply: HttpReply): Promise<void> {
    const { socket } = this;
    const { body: backend } = reply;
    if (!(backend instanceof Duplex)) return super.sendHttp(reply);
    socket.write(formatHead(`HTTP/1.1 101 ${STATUS_CODES[101]}`, this.outgoingHead(101, reply.headers)), "latin1");
    backend.on("error", () => socket.destroy()).on("close", () => this.closeTunnel());
    // A tunnel outlives its call, and so has a charge of its own.
    const memory = new Charge({ abort: (reason) => backend.destroy(reason) }, this.peer.memory);
    socket.on("close", () => {
      memory.close();
      backend.end(() => backend.destroy());
    });
    if (socket.destroyed) backend.destroy();
    else for (const side of [socket, backend]) chargeWhilePaused(side, memory);
    socket.pipe(backend).pipe(socket);
  }

  protected override sendError(error: BridgeError): void {
    if (this.accepting === undefined) super.sendError(error);
    else this.close(FAILURE_CLOSURES + numberOfStatus(error.status), closeReason(error, this.listener.options));
  }

  /** What the backend sent last still goes out, if the caller reads it in time. */
  private closeTunnel(): void {
    const { socket } = this;
    socket.setTimeout(this.listener.options.idleMs, () => socket.destroy()).destroySoon();
  }

  private async *frames(): AsyncGenerator<Message> {
    await this.accept();
    yield* this.incoming;
  }

  /** Browsers apply no same-origin rule to WebSockets, and send cookies with them. */
  private checkOrigin(): void {
    const { origin } = this.headers;
    const host = (this.peer.isTrustedProxy ? this.headers["x-forwarded-host"] : undefined) ?? this.host;
    if (
      origin === undefined ||
      this.http.isOriginAllowed ||
      String(origin)
        .replace(/^\w+:\/\//, "")
        .toLowerCase() === host
    )
      return;
    throw new BridgeError(Code.Unauthenticated, "a WebSocket from another origin is refused", {
      fault: "caller",
      status: "PERMISSION_DENIED",
      httpStatus: 403,
    });
  }

  private accept(): Promise<WebSocket> {
    this.checkOrigin();
    this.accepting ??= new Promise((accepted, failed) => {
      const { WebSocketServer } = library();
      this.lifetime.onAbort({ abort: failed });
      const server = new WebSocketServer({
        noServer: true,
        clientTracking: false,
        maxPayload: this.listener.options.maxRequestBytes,
        handleProtocols: (offered) => [PROTOBUF_SUBPROTOCOL, "json"].find((name) => offered.has(name)) ?? false,
      });
      server.on("headers", (lines) => {
        for (const [name, value] of pairsOf(this.outgoingHead(101, []))) lines.push(`${name}: ${value}`);
      });
      server.handleUpgrade(this.request, this.socket, Buffer.alloc(0), (webSocket) => accepted(this.attach(webSocket)));
    });
    return this.accepting;
  }

  private attach(webSocket: WebSocket): WebSocket {
    this.webSocket = webSocket;
    this.buffers = new WebSocketBuffers(webSocket, this.socket, this.peer.memory, () => {
      const { refusal } = this.lifetime.memory;
      this.lifetime.abort(refusal);
      this.sendError(refusal);
    });
    const keepalive = new Keepalive(() => this.socket.writableNeedDrain || webSocket.ping());
    webSocket.on("close", () => keepalive.stop());
    webSocket.on("message", (bytes: Buffer, isBinary: boolean) => {
      if (this.incoming.closed) return;
      this.lifetime.requestBytes += bytes.length;
      if (!isBinary && bytes.length === 0) this.incoming.close();
      else {
        this.answerIn(isBinary);
        this.incoming.push(message(bytes, this.accepts.serializer));
        webSocket.pause();
      }
    });
    webSocket.on("error", (error) =>
      this.lifetime.abort(/payload/i.test(error.message) ? requestTooLarge(error.message) : badRequest(error.message)),
    );
    webSocket.on("close", () => this.lifetime.abort(callerLeft()));
    return webSocket;
  }

  /** Replies take the kind of the caller's latest frame. */
  private answerIn(binary: boolean): void {
    this.accepts = {
      serializer: binary ? protobufSerializer : jsonSerializer,
      compressor: undefined,
      contentType: undefined,
    };
  }

  private close(code: number, reason: string): void {
    if (this.incoming.length > 0) this.incoming.abort(callerLeft());
    this.incoming.close();
    if (this.webSocket === undefined) this.socket.destroy();
    this.webSocket?.resume();
    if (this.webSocket !== undefined && this.webSocket.readyState === this.webSocket.OPEN)
      this.buffers?.keepUnsent(this.peer.memory);
    this.webSocket?.close(code, reason);
  }
}

/** The usual JSON error, with its message cut to what a close frame can hold. */
function closeReason(error: BridgeError, style: ErrorStyle): string {
  const characters = [...error.messageFor(style.production).slice(0, MAX_REASON_BYTES)];
  for (; ; characters.pop()) {
    const reason = JSON.stringify({ ...errorKind(error, style), message: characters.join("") });
    if (Buffer.byteLength(reason) <= MAX_REASON_BYTES) return reason;
  }
}
