/** Takes log records at the level `info`, each as the members of a JSON object, without its braces. */
export type RecordSink = (records: readonly string[]) => void;

const WAIT_MS = 10;
const MOST_RECORDS = 256;

/** Gathers records for a few milliseconds, since one write for each would cost more than the call that it tells of. */
export class RecordBatch {
  private readonly sink: RecordSink;
  private records: string[] = [];
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(sink: RecordSink) {
    this.sink = sink;
  }

  add(record: string): void {
    if (this.records.push(record) === MOST_RECORDS) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), WAIT_MS);
  }

  flush(): void {
    const { records } = this;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.records = [];
    if (records.length > 0) this.sink(records);
  }
}
