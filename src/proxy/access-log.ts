import { RecordBatch, type RecordSink } from "../log/record-batch.ts";

/** What the access log says of one call. It has no query and no header, since either may hold a secret. */
export interface AccessRecord {
  readonly requestId: string | undefined;
  readonly protocol: string;
  readonly verb: string;
  readonly path: string;
  readonly method?: string;
  readonly route?: string;
  readonly consumer?: string;
  readonly address: string;
  readonly code: number;
  readonly requestBytes: number;
  readonly replyBytes: number;
  readonly totalMs: number;
  readonly backendMs?: number;
  readonly instance?: string;
  /** Set for a plugin's sub-request. */
  readonly depth?: number;
}

const LONGEST_TEXT = 2048;
/** Text that JSON holds as it is, and that cannot steer a terminal. */
const PLAIN: RegExp = /^[\x20\x21\x23-\x5b\x5d-\x7e]*$/;

/** Writes one record for each call of the listeners that have `access_log`. */
export class AccessLog {
  private readonly batch: RecordBatch;
  /** Calls that have failed, and whose fronts are about to say so. */
  private unanswered: (() => void)[] = [];

  constructor(sink: RecordSink) {
    this.batch = new RecordBatch(sink);
  }

  add(record: AccessRecord, status: number): void {
    this.batch.add(format(record, status));
  }

  /** A failed call ends just before its front responds, so its status is read after this turn of the event loop. */
  addOnceAnswered(record: AccessRecord, front: { readonly httpStatus?: number }, expectedStatus: number): void {
    if (this.unanswered.push(() => this.add(record, front.httpStatus ?? expectedStatus)) === 1)
      setImmediate(() => this.addUnanswered());
  }

  flush(): void {
    this.addUnanswered();
    this.batch.flush();
  }

  private addUnanswered(): void {
    for (const add of this.unanswered.splice(0)) add();
  }
}

/** The text is put together by hand, which takes a fraction of the time that a logger does. */
function format(record: AccessRecord, status: number): string {
  const { backendMs, depth } = record;
  return (
    text("request_id", record.requestId) +
    text("protocol", record.protocol) +
    text("verb", record.verb) +
    text("path", record.path) +
    text("method", record.method) +
    text("route", record.route) +
    text("consumer", record.consumer) +
    text("address", record.address) +
    text("instance", record.instance) +
    `"status":${status},"code":${record.code},"request_bytes":${record.requestBytes},"reply_bytes":${record.replyBytes},` +
    `"total_ms":${milliseconds(record.totalMs)}` +
    (backendMs === undefined ? "" : `,"backend_ms":${milliseconds(backendMs)}`) +
    (depth === undefined ? "" : `,"depth":${depth}`)
  );
}

function text(name: string, value: string | undefined): string {
  if (value === undefined) return "";
  return value.length <= LONGEST_TEXT && PLAIN.test(value) ? `"${name}":"${value}",` : `"${name}":${quoted(value)},`;
}

/** A module may have set a consumer that is no string. */
function quoted(value: string): string {
  return JSON.stringify(String(value).slice(0, LONGEST_TEXT)).replace(
    /[\x7f-\x9f]/g,
    (char) => `\\u00${char.charCodeAt(0).toString(16)}`,
  );
}

/** To a tenth, from whole numbers, which are printed faster than fractions. */
function milliseconds(ms: number): string {
  const tenths = Math.round(ms * 10);
  return `${Math.floor(tenths / 10)}.${tenths % 10}`;
}
