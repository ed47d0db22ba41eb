import type { Socket } from "node:net";
import { messageOf } from "../../../core/error.ts";
import { WriteBuffer } from "../../net/write-buffer.ts";
import {
  checkedWindow,
  contentOf,
  DEFAULT_WINDOW_BYTES,
  Flag,
  FrameReader,
  type FrameSink,
  FrameType,
  malformedFrame,
  numberFrame,
  PREFACE,
  ResetCode,
  Setting,
  settingsFrame,
} from "../frames.ts";
import { HeaderReader, MAX_HEADER_BYTES, sendHeaders } from "../header-frames.ts";
import { type HeaderBlock, NO_TABLE } from "../hpack/encoder.ts";
import { STREAM_WINDOW_BYTES, Stream, type StreamListener, type StreamOwner } from "./stream.ts";

/** The connection's window is given back as data arrives: each stream's own window is what holds the peer back. */
const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;
/**
 * A peer may grant any window and then not read. Past the first backlog no data is sent, and past the second no call.
 */
const BACKLOG_BYTES = { data: 1024 * 1024, calls: 4 * 1024 * 1024, fatal: 8 * 1024 * 1024 } as const;
/** Where the peer allows more, a second connection still spreads the load over its threads. */
const MAX_STREAMS = 1000;
/** Stream ids run out at 2^31. */
const LAST_STREAM_ID: number = 2 ** 30;

export interface ConnectionListener {
  /** The peer's settings have come, or there may be room for another stream. */
  onRoom(): void;
  /** No more streams can be opened. Those that are open may still finish, unless there is a `failure`. */
  onDraining(failure: string | undefined): void;
}

/** The client's side of an HTTP/2 connection, for calls that end when the server ends them. */
export class Http2Connection implements FrameSink, StreamOwner {
  readonly writeBuffer: WriteBuffer;
  readonly blocked: Set<Stream> = new Set();
  /** The limit on a request's headers: the lower of the peer's and ours. */
  maxHeaderBytes: number = MAX_HEADER_BYTES;
  private readonly socket: Socket;
  private readonly listener: ConnectionListener;
  private readonly streams: Map<number, Stream> = new Map();
  private readonly headers: HeaderReader = new HeaderReader((id, lines, ends) =>
    this.streamOf(id, ends)?.listener.receiveHeaders(lines, ends),
  );
  private nextId: number = 1;
  private maxStreams: number = MAX_STREAMS;
  private initialWindow: number = DEFAULT_WINDOW_BYTES;
  private sendWindow: number = DEFAULT_WINDOW_BYTES;
  private unacknowledged: number = 0;
  private blockPrefix: string = "";
  private hasSettings: boolean = false;
  private isOver: boolean = false;

  constructor(socket: Socket, listener: ConnectionListener) {
    this.socket = socket;
    this.listener = listener;
    this.writeBuffer = new WriteBuffer(socket, false);
    this.writeBuffer.add(PREFACE);
    this.writeBuffer.add(
      settingsFrame([
        [Setting.EnablePush, 0],
        [Setting.InitialWindow, STREAM_WINDOW_BYTES],
      ]),
    );
    this.writeBuffer.add(numberFrame(FrameType.WindowUpdate, 0, 0, CONNECTION_WINDOW_BYTES - DEFAULT_WINDOW_BYTES));
    const reader = new FrameReader(this);
    const closed = (): void => this.fail("the backend closed the connection");
    socket
      .on("error", (error) => this.fail(messageOf(error)))
      .on("end", closed)
      .on("close", closed);
    socket.on("drain", () => {
      this.unblock();
      if (this.hasSettings) listener.onRoom();
    });
    socket.on("data", (chunk: Buffer) => {
      try {
        reader.push(chunk);
      } catch (thrown) {
        // GOAWAY bypasses the write buffer, so that the calls in that buffer stay unsent and may be tried again.
        if (this.writeBuffer.flushes > 0 && socket.writable)
          socket.write(numberFrame(FrameType.GoAway, 0, 0, 0, ResetCode.ProtocolError));
        this.fail(messageOf(thrown));
      }
    });
  }

  get openStreams(): number {
    return this.streams.size;
  }

  get hasRoom(): boolean {
    return this.streams.size < this.maxStreams && this.writeBuffer.backlog < BACKLOG_BYTES.calls;
  }

  open(headers: HeaderBlock, listener: StreamListener): Stream {
    const stream = new Stream(this.nextId, listener, this, this.initialWindow);
    this.streams.set(stream.id, stream);
    sendHeaders(this.writeBuffer, stream.id, this.blockPrefix + headers.text);
    this.blockPrefix = "";
    this.nextId += 2;
    if (this.nextId > LAST_STREAM_ID) this.listener.onDraining(undefined);
    return stream;
  }

  ping(): void {
    this.writeBuffer.add(numberFrame(FrameType.Ping, 0, 0, 0, 0));
  }

  /** Closes a connection that has no streams. A peer that has stopped reading does not get the GOAWAY. */
  close(): void {
    if (this.isOver) return;
    this.writeBuffer.add(numberFrame(FrameType.GoAway, 0, 0, 0, ResetCode.NoError));
    this.writeBuffer.flush();
    this.fail("the connection is closed");
  }

  fail(cause: string): void {
    if (this.isOver) return;
    this.isOver = true;
    this.socket.destroy();
    this.listener.onDraining(cause);
    for (const stream of this.streams.values()) {
      stream.close(false);
      stream.listener.receiveLoss(cause, stream.wasSent);
    }
  }

  takeWindow(wanted: number): number {
    const granted = this.writeBuffer.backlog > BACKLOG_BYTES.data ? 0 : Math.max(0, Math.min(wanted, this.sendWindow));
    this.sendWindow -= granted;
    return granted;
  }

  release(stream: Stream): void {
    this.streams.delete(stream.id);
    this.listener.onRoom();
  }

  onFrame(type: number, flags: number, id: number, payload: Buffer): void {
    if (this.isOver) return;
    if (!this.hasSettings && type !== FrameType.Settings) throw new Error("the backend's answer is not HTTP/2");
    if (type === FrameType.Headers || type === FrameType.Continuation || this.headers.isInBlock)
      this.headers.push(type, flags, id, payload);
    else if (type === FrameType.Data) this.receiveData(flags, id, payload);
    else if (type === FrameType.WindowUpdate) this.receiveWindow(id, payload.readInt32BE() & 0x7fffffff);
    else if (type === FrameType.Reset) this.reset(this.streamOf(id, false), payload.readUInt32BE());
    else if (type === FrameType.PushPromise)
      throw new Error("the backend uses server push, which the gateway has turned off");
    else if (type === FrameType.Settings || type === FrameType.Ping || type === FrameType.GoAway)
      this.receiveControl(type, flags, id, payload);
  }

  /** Takes the frames that are about the whole connection. */
  private receiveControl(type: number, flags: number, id: number, payload: Buffer): void {
    const isAck = (flags & Flag.Ack) !== 0;
    if (id !== 0 || (type === FrameType.Settings && isAck && payload.length > 0)) throw malformedFrame();
    if (type === FrameType.GoAway) this.receiveGoAway(payload);
    else if (isAck) return;
    else if (type === FrameType.Settings) this.receiveSettings(payload);
    else this.acknowledge(type, payload.readUInt32BE(0), payload.readUInt32BE(4));
  }

  /** Finds an open stream. Returns undefined for one that we have closed, whose frames may still be on their way. */
  private streamOf(id: number, ends: boolean): Stream | undefined {
    if (id % 2 === 0 || id >= this.nextId)
      throw new Error(`the backend answers the stream ${id}, which the gateway has not opened`);
    const stream = this.streams.get(id);
    if (ends) stream?.finish();
    return stream;
  }

  private receiveData(flags: number, id: number, payload: Buffer): void {
    const content = contentOf(payload, flags, 0);
    const ends = (flags & Flag.EndStream) !== 0;
    if (!ends) this.streams.get(id)?.received(payload.length);
    this.streamOf(id, ends)?.listener.receiveData(content, ends);
    this.unacknowledged += payload.length;
    if (this.unacknowledged < CONNECTION_WINDOW_BYTES / 4) return;
    this.writeBuffer.add(numberFrame(FrameType.WindowUpdate, 0, 0, this.unacknowledged));
    this.unacknowledged = 0;
  }

  private receiveWindow(id: number, bytes: number): void {
    if (bytes === 0) throw malformedFrame();
    if (id !== 0) this.streamOf(id, false)?.growWindow(bytes);
    else {
      this.sendWindow = checkedWindow(this.sendWindow + bytes);
      this.unblock();
    }
  }

  private receiveSettings(payload: Buffer): void {
    if (payload.length % 6 !== 0) throw malformedFrame();
    const { initialWindow } = this;
    for (let at = 0; at < payload.length; at += 6) {
      const [id, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      if (id === Setting.MaxStreams) this.maxStreams = Math.min(value, MAX_STREAMS);
      else if (id === Setting.InitialWindow) this.initialWindow = checkedWindow(value);
      else if (id === Setting.MaxHeaderBytes) this.maxHeaderBytes = Math.min(value, MAX_HEADER_BYTES);
    }
    this.hasSettings = true;
    this.blockPrefix = NO_TABLE;
    this.acknowledge(FrameType.Settings);
    for (const stream of this.streams.values()) stream.growWindow(this.initialWindow - initialWindow);
    this.listener.onRoom();
  }

  /** The peer has not looked at the streams after the one that it names, and never will. */
  private receiveGoAway(payload: Buffer): void {
    if (payload.length < 8) throw malformedFrame();
    const lastId = payload.readInt32BE() & 0x7fffffff;
    const code = payload.readUInt32BE(4);
    this.listener.onDraining(undefined);
    for (const stream of this.streams.values()) if (stream.id > lastId) this.reset(stream, ResetCode.RefusedStream);
    if (code !== ResetCode.NoError)
      this.fail(`the backend left with HTTP/2 code ${code} ${JSON.stringify(payload.toString("latin1", 8, 108))}`);
  }

  private reset(stream: Stream | undefined, code: number): void {
    stream?.close(false);
    stream?.listener.receiveReset(code);
  }

  private acknowledge(type: number, ...numbers: number[]): void {
    if (this.writeBuffer.backlog > BACKLOG_BYTES.fatal)
      throw new Error("the backend asks for acknowledgements that it does not read");
    this.writeBuffer.add(numberFrame(type, Flag.Ack, 0, ...numbers));
  }

  /** A stream that stays blocked goes to the back, so that a large message does not starve the others. */
  private unblock(): void {
    for (const stream of [...this.blocked]) {
      if (this.sendWindow <= 0 || this.writeBuffer.backlog > BACKLOG_BYTES.data) return;
      this.blocked.delete(stream);
      stream.sendMore();
    }
  }
}
