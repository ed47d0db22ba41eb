import type { Socket } from "node:net";
import { messageOf } from "../../../core/error.ts";
import { Connection } from "../connection.ts";
import { type GoAway, goAwayFrame, PREFACE, Setting } from "../frames.ts";
import type { HeaderList } from "../hpack/decoder.ts";
import { Stream, type StreamListener } from "../stream.ts";
import { ErrorCode, Violation } from "../violation.ts";

/** The limit on one response's headers, and on its trailers. */
export const MAX_HEADER_BYTES = 128 * 1024;
const WINDOW_GROWTH_BYTES = 32 * 1024 * 1024;
/** With this much unsent, the connection takes no new call. */
const FULL_AT_BYTES = 4 * 1024 * 1024;
/** Where the peer allows more, a second connection still spreads the load over its threads. */
const MAX_STREAMS = 1000;
/** Stream ids run out at 2^31. */
const LAST_STREAM_ID: number = 2 ** 30;

export interface ConnectionListener {
  /** The peer's settings have come, or there may be room for another stream. */
  onRoom(): void;
  /** No more streams can be opened. Those that are open may still finish, unless there is a `failure`. */
  onDraining(failure: string | undefined): void;
  /** The peer has sent GOAWAY. `onDraining` follows. */
  onGoAway?(goAway: GoAway): void;
}

/** The client's side of an HTTP/2 connection, for calls that end when the server ends them. */
export class ClientConnection extends Connection<StreamListener> {
  /** The limit on a request's headers: the lower of the peer's and ours. */
  maxHeaderBytes: number = MAX_HEADER_BYTES;
  private readonly listener: ConnectionListener;
  private nextId: number = 1;
  private maxStreams: number = MAX_STREAMS;
  /** Why the peer has said that it will close the connection, if it has given an error. */
  private farewell: string | undefined = undefined;

  constructor(socket: Socket, listener: ConnectionListener) {
    super(socket, { maxHeaderBytes: MAX_HEADER_BYTES, windowGrowthBytes: WINDOW_GROWTH_BYTES });
    this.listener = listener;
    const closed = (): void => this.fail(this.farewell ?? "the backend closed the connection");
    socket
      .on("error", (error) => this.fail(this.farewell ?? messageOf(error)))
      .on("end", closed)
      .on("close", closed);
    this.writeBuffer.add(PREFACE);
    this.greet([[Setting.EnablePush, 0]]);
  }

  get hasRoom(): boolean {
    if (this.writeBuffer.backlog < FULL_AT_BYTES) return this.streams.size < this.maxStreams;
    this.awaitRoom();
    return false;
  }

  /** Takes lower-case names and values in turn, which must be fit for headers. */
  open(headers: readonly string[], listener: StreamListener): Stream {
    const stream = new Stream(this.nextId, listener, this, this.initialWindow);
    this.streams.add(stream);
    stream.writeHeaders(headers, false);
    this.nextId += 2;
    if (this.nextId > LAST_STREAM_ID) this.listener.onDraining(undefined);
    return stream;
  }

  /** Takes what the socket has read. */
  read(chunk: Buffer): void {
    try {
      this.reader.push(chunk);
    } catch (thrown) {
      const isViolation = thrown instanceof Violation;
      const code = isViolation ? thrown.code : ErrorCode.InternalError;
      // GOAWAY bypasses the write buffer, so that the calls in that buffer stay unsent and may be tried again.
      if (this.socket.writable) this.socket.write(goAwayFrame({ lastId: 0, code, text: "" }));
      this.fail(isViolation ? `the backend ${thrown.message}` : messageOf(thrown));
    }
  }

  /** Closes a connection that has no streams. A peer that has stopped reading does not get the GOAWAY. */
  close(): void {
    if (this.isOver) return;
    this.writeBuffer.add(goAwayFrame({ lastId: 0, code: ErrorCode.NoError, text: "" }));
    this.writeBuffer.flush();
    this.fail("the connection is closed");
  }

  fail(cause: string): void {
    if (this.isOver) return;
    this.isOver = true;
    this.socket.destroy();
    this.listener.onDraining(cause);
    this.loseStreams(cause);
  }

  release(stream: Stream): void {
    this.streams.delete(stream);
    this.listener.onRoom();
  }

  protected streamOf(id: number): Stream | undefined {
    if (id % 2 === 0 || id >= this.nextId)
      throw new Violation(`answers the stream ${id}, which the gateway has not opened`);
    return this.streams.get(id);
  }

  protected receiveHeaders(id: number, headers: HeaderList, ends: boolean): void {
    const stream = this.streamOf(id);
    if (stream === undefined) return;
    if (ends) finish(stream);
    stream.listener.receiveHeaders(headers, ends);
  }

  protected receiveData(id: number, content: Buffer, size: number, ends: boolean): void {
    const stream = this.streamOf(id);
    if (stream === undefined) return;
    stream.countReceived(size, ends);
    if (ends) finish(stream);
    stream.listener.receiveData(content, ends);
    stream.updateWindow();
  }

  protected receiveReset(stream: Stream, code: number): void {
    stream.close();
    stream.listener.receiveReset(code);
  }

  /** Some servers name an error and go on serving, so the streams that the peer has accepted are left to finish. */
  protected receiveGoAway(goAway: GoAway): void {
    const { lastId, code, text } = goAway;
    if (code !== ErrorCode.NoError) this.farewell = `the backend left with HTTP/2 code ${code} ${JSON.stringify(text)}`;
    this.listener.onGoAway?.(goAway);
    this.listener.onDraining(undefined);
    for (const stream of this.streams.values())
      if (stream.id > lastId && !stream.isClosed) this.receiveReset(stream, ErrorCode.RefusedStream);
  }

  protected failStream(_stream: Stream, violation: Violation): void {
    throw violation;
  }

  protected override onSetting(id: number, value: number): void {
    if (id === Setting.MaxStreams) this.maxStreams = Math.min(value, MAX_STREAMS);
    else if (id === Setting.MaxHeaderBytes) this.maxHeaderBytes = Math.min(value, MAX_HEADER_BYTES);
  }

  protected onRoom(): void {
    if (this.hasSettings) this.listener.onRoom();
  }
}

/** The peer has ended its side. That ends a gRPC call, so what is left of the request is given up. */
function finish(stream: Stream): void {
  stream.receivedEnd();
  // gRPC suggests NO_ERROR here, but after that a Node server keeps the stream until its handler has read it all.
  stream.reset(ErrorCode.Cancel);
}
