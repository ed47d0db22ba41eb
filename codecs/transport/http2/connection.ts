import type { Socket } from "node:net";
import { IdTable } from "../../util/id-table.ts";
import { TokenBucket } from "../../util/token-bucket.ts";
import { WriteBuffer } from "../net/write-buffer.ts";
import { FrameReader, type FrameSink } from "./frame-reader.ts";
import {
  checkPriority,
  checkSetting,
  DEFAULT_WINDOW_BYTES,
  Flag,
  FrameType,
  type GoAway,
  MAX_31_BITS,
  numberFrame,
  read31Bits,
  readGoAway,
  Setting,
  type Settings,
  settingsFrame,
  unpadded,
} from "./frames.ts";
import { HeaderReader, sendHeaderBlock } from "./header-frames.ts";
import type { HeaderList } from "./hpack/decoder.ts";
import { HeaderEncoder } from "./hpack/encoder.ts";
import { STREAM_WINDOW_BYTES } from "./receive-window.ts";
import type { Stream, StreamListener, StreamOwner } from "./stream.ts";
import { ErrorCode, malformedFrame, Violation, windowTooLarge } from "./violation.ts";

/**
 * It is given back as bytes arrive, read or not. Otherwise streams that wait would use it up, and stop those that they
 * wait for. The streams' own windows and the memory budget bound what is held.
 */
const CONNECTION_WINDOW_BYTES = 16 * 1024 * 1024;
/** A peer may grant any window and then not read. Past the first backlog no data is sent; past the second it is dropped. */
const BACKLOG_BYTES = { data: 256 * 1024, fatal: 8 * 1024 * 1024 } as const;
/** Frames that carry nothing of a call, such as PING, SETTINGS and empty DATA. Frames that do carry something earn more. */
const OVERHEAD_FRAMES = { burst: 2000, perSecond: 100, perUsefulFrame: 4, perByte: 1 / 256 } as const;
/** A peer with large windows takes in many megabytes at once, and gives them back in small steps as they are read. */
const MAX_EXPECTED_UPDATES = 1_000_000;

export interface ConnectionLimits {
  /** The limit on one block of the peer's headers. */
  readonly maxHeaderBytes: number;
  /** How much the windows of all streams together may grow. */
  readonly windowGrowthBytes: number;
}

/** What the two sides of an HTTP/2 connection share: frames, settings, header tables and flow control. */
export abstract class Connection<Listener extends StreamListener> implements FrameSink, StreamOwner {
  readonly writeBuffer: WriteBuffer;
  readonly encoder: HeaderEncoder = new HeaderEncoder();
  readonly blocked: Set<Stream> = new Set();
  roundTripMs: number = 0;
  spareBytes: number;
  protected readonly socket: Socket;
  protected readonly reader: FrameReader = new FrameReader(this);
  protected readonly streams: IdTable<Stream<Listener>> = new IdTable();
  /** The send window of a new stream. */
  protected initialWindow: number = DEFAULT_WINDOW_BYTES;
  protected hasSettings: boolean = false;
  protected areSettingsAcknowledged: boolean = false;
  /** Once set, no frame is read or sent. */
  protected isOver: boolean = false;
  private readonly headers: HeaderReader;
  private readonly overhead: TokenBucket = new TokenBucket(OVERHEAD_FRAMES);
  private sendWindow: number = DEFAULT_WINDOW_BYTES;
  /** The bytes that have arrived, and have not been given back to the peer as window. */
  private receivedBytes: number = 0;
  /** How many WINDOW_UPDATE frames may still answer the data that we have sent. They do not count as overhead. */
  private expectedUpdates: number = 0;
  private settingsSentAt: number | undefined = undefined;
  private isAwaitingRoom: boolean = false;

  constructor(socket: Socket, { maxHeaderBytes, windowGrowthBytes }: ConnectionLimits) {
    this.socket = socket;
    this.writeBuffer = new WriteBuffer(socket, false);
    this.headers = new HeaderReader(maxHeaderBytes);
    this.spareBytes = windowGrowthBytes;
  }

  get openStreams(): number {
    return this.streams.size;
  }

  /** Finds an open stream. Gives undefined for a closed one, and throws for one that has never been opened. */
  protected abstract streamOf(id: number): Stream<Listener> | undefined;
  protected abstract receiveHeaders(id: number, headers: HeaderList, ends: boolean): void;
  /** `size` is what the frame took of the windows, with its padding. */
  protected abstract receiveData(id: number, content: Buffer, size: number, ends: boolean): void;
  protected abstract receiveReset(stream: Stream<Listener>, code: number): void;
  protected abstract receiveGoAway(goAway: GoAway): void;
  /** Takes a violation that need not end more than its stream. */
  protected abstract failStream(stream: Stream<Listener>, violation: Violation): void;
  protected onSetting?(id: number, value: number): void;
  protected onPingAnswer?(): void;
  /** The peer's settings have come, or the socket has taken what was written. */
  protected abstract onRoom(): void;
  abstract release(stream: Stream): void;

  ping(): void {
    this.writeBuffer.add(numberFrame(FrameType.Ping, 0, 0, 0, 0));
  }

  sendHeaders(streamId: number, lines: readonly string[], ends: boolean): void {
    this.overhead.give(OVERHEAD_FRAMES.perUsefulFrame);
    sendHeaderBlock(this.writeBuffer, streamId, this.encoder.encode(lines), ends);
  }

  takeWindow(wanted: number, isLast: boolean): number {
    if (this.writeBuffer.backlog > BACKLOG_BYTES.data) {
      this.awaitRoom();
      return 0;
    }
    const granted = Math.min(wanted, this.sendWindow);
    this.sendWindow -= granted;
    // A peer that draws a response out byte by byte earns almost nothing for its WINDOW_UPDATE frames.
    const { perByte, perUsefulFrame } = OVERHEAD_FRAMES;
    const earned = granted * perByte + (isLast && granted === wanted ? perUsefulFrame : 0);
    this.overhead.give(earned);
    this.expectedUpdates = Math.min(this.expectedUpdates + earned, MAX_EXPECTED_UPDATES);
    return granted;
  }

  onFrame(type: number, flags: number, id: number, payload: Buffer): void {
    if (this.isOver) return;
    if (!this.hasSettings && (type !== FrameType.Settings || flags & Flag.Ack))
      throw new Violation("sent what is not HTTP/2");
    if (type === FrameType.Headers || type === FrameType.Continuation || this.headers.isInBlock) {
      const headers = this.headers.push(type, flags, id, payload);
      if (headers !== undefined) this.receiveHeaders(id, headers, this.headers.endsStream);
    } else if (type === FrameType.Data) this.readData(flags, id, payload);
    else if (type === FrameType.Reset) this.readReset(id, payload.readUInt32BE());
    else {
      if (type === FrameType.WindowUpdate && this.expectedUpdates >= 1) this.expectedUpdates--;
      else this.countOverhead();
      this.readControl(type, flags, id, payload);
    }
  }

  /** Sends our settings. The time until they are acknowledged is the round trip, so no PING is needed for that. */
  protected greet(settings: Settings): void {
    this.writeBuffer.add(settingsFrame([...settings, [Setting.InitialWindow, STREAM_WINDOW_BYTES]]));
    this.writeBuffer.add(numberFrame(FrameType.WindowUpdate, 0, 0, CONNECTION_WINDOW_BYTES - DEFAULT_WINDOW_BYTES));
    this.writeBuffer.whenRoom(() => {
      this.settingsSentAt = performance.now();
    });
  }

  protected countOverhead(): void {
    if (!this.overhead.take())
      throw new Violation("sends too many frames that carry nothing", ErrorCode.EnhanceYourCalm);
  }

  /** Arranges for blocked streams to go on, and for `onRoom`, once the socket has taken the backlog. */
  protected awaitRoom(): void {
    if (this.isAwaitingRoom) return;
    this.isAwaitingRoom = true;
    this.writeBuffer.whenRoom(() => {
      this.isAwaitingRoom = false;
      if (this.isOver) return;
      this.unblock();
      this.onRoom();
    });
  }

  /** Tells every open stream that the connection is gone. */
  protected loseStreams(cause: string): void {
    for (const stream of this.streams.values()) {
      if (stream.isClosed) continue;
      stream.close();
      stream.listener.receiveLoss(cause, stream.wasSent);
    }
  }

  private readData(flags: number, id: number, payload: Buffer): void {
    const content = unpadded(payload, flags);
    const ends = (flags & Flag.EndStream) !== 0;
    this.receivedBytes += payload.length;
    if (this.receivedBytes >= CONNECTION_WINDOW_BYTES / 4) {
      this.writeBuffer.add(numberFrame(FrameType.WindowUpdate, 0, 0, this.receivedBytes));
      this.receivedBytes = 0;
    }
    if (content.length > 0) this.overhead.give(OVERHEAD_FRAMES.perUsefulFrame);
    else if (!ends || this.streams.get(id) === undefined) this.countOverhead();
    this.receiveData(id, content, payload.length, ends);
  }

  private readReset(id: number, code: number): void {
    const stream = this.streamOf(id);
    if (stream === undefined) this.countOverhead();
    else this.receiveReset(stream, code);
  }

  private readControl(type: number, flags: number, id: number, payload: Buffer): void {
    const isAck = (flags & Flag.Ack) !== 0;
    if (type === FrameType.WindowUpdate) this.readWindowUpdate(id, read31Bits(payload, 0));
    else if (type === FrameType.Ping && isAck) this.onPingAnswer?.();
    else if (type === FrameType.Ping) this.acknowledge(type, payload.readUInt32BE(0), payload.readUInt32BE(4));
    else if (type === FrameType.Settings && isAck) this.readSettingsAnswer();
    else if (type === FrameType.Settings) this.readSettings(payload);
    else if (type === FrameType.Priority) checkPriority(payload, id);
    else if (type === FrameType.GoAway) this.receiveGoAway(readGoAway(payload));
    else if (type === FrameType.PushPromise) throw new Violation("uses server push, which the gateway has turned off");
  }

  private readWindowUpdate(id: number, bytes: number): void {
    if (id === 0) {
      if (bytes === 0) throw malformedFrame();
      this.sendWindow += bytes;
      if (this.sendWindow > MAX_31_BITS) throw windowTooLarge();
      this.unblock();
      return;
    }
    const stream = this.streamOf(id);
    if (stream === undefined) return;
    if (bytes === 0) this.failStream(stream, malformedFrame());
    else if (stream.sendWindow + bytes > MAX_31_BITS) this.failStream(stream, windowTooLarge());
    else stream.growSendWindow(bytes);
  }

  private readSettings(payload: Buffer): void {
    const { initialWindow } = this;
    for (let at = 0; at < payload.length; at += 6) {
      const [id, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      checkSetting(id, value);
      if (id === Setting.InitialWindow) this.initialWindow = value;
      else if (id === Setting.HeaderTableSize) this.encoder.limitTable(value);
      else this.onSetting?.(id, value);
    }
    this.hasSettings = true;
    this.acknowledge(FrameType.Settings);
    const change = this.initialWindow - initialWindow;
    if (change !== 0) for (const stream of this.streams.values()) stream.growSendWindow(change);
    this.onRoom();
  }

  private readSettingsAnswer(): void {
    if (!this.areSettingsAcknowledged && this.settingsSentAt !== undefined)
      this.roundTripMs = performance.now() - this.settingsSentAt;
    this.areSettingsAcknowledged = true;
  }

  private acknowledge(type: number, ...numbers: number[]): void {
    if (this.writeBuffer.backlog > BACKLOG_BYTES.fatal)
      throw new Violation("asks for acknowledgements that it does not read", ErrorCode.EnhanceYourCalm);
    this.writeBuffer.add(numberFrame(type, Flag.Ack, 0, ...numbers));
  }

  /** A stream that stays blocked goes to the back, so that a large message does not starve the others. */
  private unblock(): void {
    for (const stream of this.blocked) {
      if (this.sendWindow === 0) return;
      if (this.writeBuffer.backlog > BACKLOG_BYTES.data) return void this.awaitRoom();
      this.blocked.delete(stream);
      stream.sendMore();
    }
  }
}
