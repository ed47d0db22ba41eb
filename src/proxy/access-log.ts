import { memberName, RecordBatch, type RecordSink } from "../log/record-batch.ts";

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

const NAMES = {
  requestId: memberName("request_id"),
  protocol: memberName("protocol"),
  verb: memberName("verb"),
  path: memberName("path"),
  method: memberName("method"),
  route: memberName("route"),
  consumer: memberName("consumer"),
  address: memberName("address"),
  instance: memberName("instance"),
  status: memberName("status"),
  code: memberName("code"),
  requestBytes: memberName("request_bytes"),
  replyBytes: memberName("reply_bytes"),
  totalMs: memberName("total_ms"),
  backendMs: memberName("backend_ms"),
  depth: memberName("depth"),
} as const;

/** Writes one record for each call of the listeners that have `access_log`. */
export class AccessLog {
  private readonly sink: RecordSink;
  private batch: RecordBatch | undefined = undefined;
  /** Calls that have failed, and whose fronts are about to say so. */
  private unanswered: (() => void)[] = [];

  constructor(sink: RecordSink) {
    this.sink = sink;
  }

  add(record: AccessRecord, status: number): void {
    this.batch ??= new RecordBatch(this.sink);
    const { batch } = this;
    batch.text(NAMES.requestId, record.requestId);
    batch.label(NAMES.protocol, record.protocol);
    batch.text(NAMES.verb, record.verb);
    if (record.path === record.method) batch.label(NAMES.path, record.method);
    else batch.text(NAMES.path, record.path);
    batch.label(NAMES.method, record.method);
    batch.label(NAMES.route, record.route);
    batch.text(NAMES.consumer, record.consumer);
    batch.text(NAMES.address, record.address);
    batch.label(NAMES.instance, record.instance);
    batch.integer(NAMES.status, status);
    batch.integer(NAMES.code, record.code);
    batch.integer(NAMES.requestBytes, record.requestBytes);
    batch.integer(NAMES.replyBytes, record.replyBytes);
    batch.decimal(NAMES.totalMs, record.totalMs);
    batch.decimal(NAMES.backendMs, record.backendMs);
    batch.integer(NAMES.depth, record.depth);
    batch.endRecord();
  }

  /** A failed call ends just before its front responds, so its status is read after this turn of the event loop. */
  addOnceAnswered(record: AccessRecord, front: { readonly httpStatus?: number }, expectedStatus: number): void {
    if (this.unanswered.push(() => this.add(record, front.httpStatus ?? expectedStatus)) === 1)
      setImmediate(() => this.addUnanswered());
  }

  flush(): void {
    this.addUnanswered();
    this.batch?.flush();
  }

  private addUnanswered(): void {
    for (const add of this.unanswered.splice(0)) add();
  }
}
