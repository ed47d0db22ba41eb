import { endsWithHop, endToEndTrailers, lowerCased, without } from "../../../core/header-lines.ts";

/** The limit on a response's head, on its trailers, and on a chunk's size line. */
const MAX_HEAD_BYTES = 128 * 1024;
const USUAL_HEAD_BYTES = 1024;
const LINE_FEED = 0x0a;
const STATUS_LINE: RegExp = /^HTTP\/1\.(\d) ([1-9]\d\d)(?: [^\r]*)?\r$/;
const FIELD_LINE: RegExp = /^[\w!#$%&'*+.^`|~-]+:[\t\x20-\x7e\x80-\xff]*\r$/;
const CHUNK_LINE: RegExp = /^([0-9a-f]{1,13})[ \t]*(?:;[^\r]*)?\r$/i;

export interface Http1ResponseHead {
  readonly status: number;
  /** Names and values in turn. Hop-by-hop headers are left out, unless the status is 101. */
  readonly headers: string[];
  /** How long the backend will keep the connection for another request; 0 if it will not. */
  readonly keepsMs: number;
}

export interface ResponseSink {
  /** Any number of 1xx heads may come before the final one. */
  onHead(head: Http1ResponseHead): void;
  /** The bytes are valid only until this returns. */
  onData(bytes: Buffer, start: number, end: number): void;
  onEnd(trailers: string[]): void;
}

type ParserState =
  "status" | "headers" | "body" | "chunk size" | "chunk" | "chunk end" | "trailers" | "until close" | "done";

/**
 * Reads one HTTP/1.1 response. It is strict wherever two readers could disagree on where a response
 * ends, since the connection then carries another caller's.
 */
export class ResponseParser {
  private readonly sink: ResponseSink;
  private readonly isHead: boolean;
  private state: ParserState = "status";
  private line: string = "";
  private headBytes: number = 0;
  private status: number = 0;
  private isHttp10: boolean = false;
  private fields: string[] = [];
  private missing: number = 0;

  constructor(sink: ResponseSink, verb: string) {
    this.sink = sink;
    this.isHead = verb === "HEAD";
  }

  get isDone(): boolean {
    return this.state === "done";
  }

  /** Returns how many of the first `size` bytes belong to the response. Throws if it is malformed. */
  push(bytes: Buffer, size: number): number {
    let at = this.state === "status" && this.line === "" ? this.takeHead(bytes, size) : 0;
    while (at < size && this.state !== "done") {
      if (this.state === "body" || this.state === "chunk" || this.state === "until close")
        at = this.takeData(bytes, at, Math.min(size, at + this.missing));
      else at = this.takeLine(bytes, at, size);
    }
    return at;
  }

  /** The backend has closed the connection, which for some responses is their end. */
  close(): void {
    if (this.state === "until close") this.end();
  }

  private takeData(bytes: Buffer, start: number, end: number): number {
    this.missing -= end - start;
    this.sink.onData(bytes, start, end);
    if (this.missing > 0) return end;
    if (this.state === "chunk") this.state = "chunk end";
    else this.end();
    return end;
  }

  /** Reads the lines of a usual head from one string, which costs less than a string for each. */
  private takeHead(bytes: Buffer, size: number): number {
    const text = bytes.toString("latin1", 0, Math.min(size, USUAL_HEAD_BYTES));
    let start = 0;
    while (this.state === "status" || this.state === "headers") {
      const end = text.indexOf("\n", start);
      if (end < 0) break;
      this.countHead(end + 1 - start);
      this.readLine(text.slice(start, end));
      start = end + 1;
    }
    return start;
  }

  private countHead(bytes: number): void {
    this.headBytes += bytes;
    if (this.headBytes > MAX_HEAD_BYTES)
      throw new Error(`the backend's headers are over the limit of ${MAX_HEAD_BYTES} bytes`);
  }

  private takeLine(bytes: Buffer, start: number, size: number): number {
    let end = start;
    while (end < size && bytes[end] !== LINE_FEED) end++;
    this.countHead(Math.min(size, end + 1) - start);
    const line = this.line + bytes.toString("latin1", start, end);
    this.line = end === size ? line : "";
    if (end < size) this.readLine(line);
    else if (this.state === "status" && line.length < 64 && !"HTTP/1.".startsWith(line.slice(0, 7))) throw notHttp();
    return Math.min(size, end + 1);
  }

  private readLine(line: string): void {
    if (this.state === "status") this.readStatus(line);
    else if (this.state === "chunk size") this.readChunkSize(line);
    else if (this.state === "chunk end") {
      if (line !== "\r") throw new Error("the backend sent a chunk that is longer than its stated size");
      this.state = "chunk size";
    } else if (line !== "\r") this.readField(line);
    else if (this.state === "headers") this.endHead();
    else this.end();
  }

  private readStatus(line: string): void {
    const match = STATUS_LINE.exec(line);
    if (match === null) throw notHttp();
    this.isHttp10 = match[1] === "0";
    this.status = Number(match[2]);
    this.state = "headers";
  }

  /** Reads one header line. It avoids trim(), which takes the byte A0 of a UTF-8 character for a space. */
  private readField(line: string): void {
    if (!FIELD_LINE.test(line)) throw new Error("the backend sent a malformed header");
    const colon = line.indexOf(":");
    let start = colon + 1;
    let end = line.length - 1;
    while (start < end && line.charCodeAt(start) <= 0x20) start++;
    while (start < end && line.charCodeAt(end - 1) <= 0x20) end--;
    this.fields.push(line.slice(0, colon), line.slice(start, end));
  }

  private readChunkSize(line: string): void {
    const digits = CHUNK_LINE.exec(line)?.[1];
    if (digits === undefined) throw new Error("the backend sent a malformed chunk");
    this.missing = Number.parseInt(digits, 16);
    this.headBytes = 0;
    this.state = this.missing === 0 ? "trailers" : "chunk";
  }

  private endHead(): void {
    const { status, fields } = this;
    const { headers, length, coding, connection = "", keepAlive } = sortFields(fields);
    this.fields = [];
    if (length !== undefined && (coding !== undefined || !/^\d{1,15}$/.test(length)))
      throw new Error("the length of the backend's response is ambiguous");
    if (coding !== undefined && coding.toLowerCase() !== "chunked")
      throw new Error("the backend's Transfer-Encoding is not chunked");
    const hasNoLength = status < 200 || status === 204;
    const isEmpty = this.isHead || hasNoLength || status === 304 || Number(length) === 0;
    // Content-Length goes last, since Node refuses a Content-Disposition that is not ASCII once it has seen a length.
    if (length !== undefined && !hasNoLength) headers.push("Content-Length", length);
    this.missing = length === undefined ? Number.POSITIVE_INFINITY : Number(length);
    if (status < 200 && status !== 101) this.state = "status";
    else this.state = isEmpty || length !== undefined ? "body" : coding === undefined ? "until close" : "chunk size";
    // A 204 that states a body may yet send it, and HTTP/1.0 has no chunks: the next response's start is in doubt.
    const isInDoubt = coding === undefined ? status === 204 && Number(length) > 0 : status === 204 || this.isHttp10;
    const stays = !isInDoubt && !/\bclose\b/i.test(connection) && (!this.isHttp10 || /keep-alive/i.test(connection));
    const seconds = keepAlive === undefined ? undefined : /timeout=(\d+)/i.exec(keepAlive)?.[1];
    const keepsMs = stays && this.state !== "until close" ? Number(seconds ?? Number.POSITIVE_INFINITY) * 1000 : 0;
    this.sink.onHead({ status, headers: status === 101 ? fields : headers, keepsMs });
    if (isEmpty && this.state === "body") this.end();
  }

  private end(): void {
    this.state = "done";
    this.sink.onEnd(this.fields.length === 0 ? this.fields : endToEndTrailers(this.fields));
  }
}

interface SortedFields {
  headers: string[];
  length: string | undefined;
  coding: string | undefined;
  connection: string | undefined;
  keepAlive: string | undefined;
}

/** Takes out the headers that describe the connection. */
function sortFields(fields: readonly string[]): SortedFields {
  const sorted: SortedFields = {
    headers: [],
    length: undefined,
    coding: undefined,
    connection: undefined,
    keepAlive: undefined,
  };
  const joined = (earlier: string | undefined, value: string): string =>
    earlier === undefined || earlier === value ? value : `${earlier}, ${value}`;
  for (let index = 0; index < fields.length; index += 2) {
    const written = fields[index] ?? "";
    const value = fields[index + 1] ?? "";
    const name = lowerCased(written);
    if (name === "content-length") sorted.length = joined(sorted.length, value);
    else if (name === "transfer-encoding") sorted.coding = joined(sorted.coding, value);
    else if (name === "connection") sorted.connection = joined(sorted.connection, value);
    else if (name === "keep-alive") sorted.keepAlive = value;
    else if (!endsWithHop(name, undefined)) sorted.headers.push(written, value);
  }
  const { connection } = sorted;
  if (connection !== undefined && connection !== "keep-alive")
    sorted.headers = without(sorted.headers, (name) => endsWithHop(name, connection));
  return sorted;
}

function notHttp(): Error {
  return new Error("the backend's answer is not HTTP/1.1");
}
