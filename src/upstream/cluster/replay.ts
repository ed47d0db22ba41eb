import type { Message, MessageStream, Serializer } from "../../../codecs/core/index.ts";

/** What is kept of a stream's requests until its answer begins. A first message is kept whatever its size. */
const MOST_KEPT = { bytes: 64 * 1024, messages: 256 } as const;
const DONE: IteratorResult<Message> = { done: true, value: undefined };

/**
 * A stream's requests, kept as they are read, so that a stream which a backend has refused unseen can be sent again
 * from its start.
 */
export class ReplayableStream implements MessageStream {
  readonly serializer: Serializer;
  /** The requests for the latest attempt. */
  messages: AsyncIterable<Message>;
  /** False once the answer has begun, or too much has been read. */
  canReplay: boolean = true;
  private readonly source: AsyncIterator<Message>;
  private kept: Message[] = [];
  private keptBytes: number = 0;
  /** How many of those the latest attempt has read. */
  private position: number = 0;
  /** A read of the source that has not ended, which the next attempt takes over. */
  private reading: Promise<void> | undefined = undefined;
  private hasStoppedReading: boolean = false;

  static of(requests: MessageStream): ReplayableStream {
    return requests instanceof ReplayableStream ? requests : new ReplayableStream(requests);
  }

  private constructor({ serializer, messages }: MessageStream) {
    this.serializer = serializer;
    this.messages = messages;
    this.source = messages[Symbol.asyncIterator]();
  }

  /** Begins an attempt. The one before it reads no more. */
  rewind(): MessageStream {
    const reader: AsyncIterableIterator<Message> = {
      [Symbol.asyncIterator]: () => reader,
      next: () => this.next(reader),
      return: async () => {
        this.hasStoppedReading ||= reader === this.messages;
        this.release();
        return DONE;
      },
    };
    this.messages = reader;
    this.position = 0;
    this.hasStoppedReading = false;
    return { serializer: this.serializer, messages: reader };
  }

  /** There will be no further attempt. */
  commit(): void {
    this.canReplay = false;
    this.release();
  }

  private next(reader: AsyncIterable<Message>): Promise<IteratorResult<Message>> {
    if (reader !== this.messages) return Promise.resolve(DONE);
    const isLive = !this.canReplay && this.position === this.kept.length && this.reading === undefined;
    return isLive ? this.source.next() : this.nextKept(reader);
  }

  private async nextKept(reader: AsyncIterable<Message>): Promise<IteratorResult<Message>> {
    if (this.position === this.kept.length) await this.read();
    const value = reader === this.messages ? this.kept[this.position] : undefined;
    if (value === undefined) return DONE;
    this.position++;
    this.release();
    return { done: false, value };
  }

  /** A read that has ended the requests, or failed, stays, so that every attempt meets it. */
  private read(): Promise<void> {
    this.reading ??= this.source.next().then(({ done, value }) => {
      if (done) return;
      this.reading = undefined;
      const count = this.kept.push(value);
      this.keptBytes += value.bytes.length;
      if (count > MOST_KEPT.messages || (count > 1 && this.keptBytes > MOST_KEPT.bytes)) this.canReplay = false;
    });
    return this.reading;
  }

  /** Lets go of what no attempt will read. */
  private release(): void {
    if (this.canReplay) return;
    this.kept = this.hasStoppedReading ? [] : this.kept.slice(this.position);
    this.position = 0;
    if (this.hasStoppedReading) this.source.return?.().catch(() => undefined);
  }
}
