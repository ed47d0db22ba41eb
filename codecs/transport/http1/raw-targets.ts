import { METHODS } from "node:http";
import type { Socket } from "node:net";
import { percentEncodeHighBytes } from "../../util/percent.ts";
import { type GracefulServer, type ParserTap, type ParserWatcher, tapParser } from "../net/node-internals.ts";

/** What Node says of bytes that its parser has refused. */
export interface ParseFailure extends NodeJS.ErrnoException {
  readonly rawPacket?: Buffer;
  readonly bytesParsed?: number;
}

export interface TargetLimits {
  readonly maxHeaderBytes: number;
  readonly headersTimeoutMs: number;
}

const [SPACE, LINE_FEED] = [0x20, 0x0a];
/** A request line may share its first read with the end of the request before it. */
const READ_BYTES = 2 * 64 * 1024;
/** Each piece of a target that has such bytes costs a new parse of all the pieces before it. */
const MAX_RESTARTS = 64;

/**
 * Lets one connection's requests have bytes above 127 in their targets, as `curl '/a?text=中文'` sends them. Node's parser
 * refuses those, in its lenient mode too. When it does, it is started again at that request line, and given the line
 * with those bytes escaped. So it is still the one that judges every byte, and no other request is looked at.
 */
export class RawTargets implements ParserWatcher {
  private readonly parser: ParserTap | undefined;
  private readonly limits: TargetLimits;
  private isInHead: boolean = false;
  /** What earlier reads had of the line that the parser is in. Undefined if that was too much to keep. */
  private line: string | undefined = "";
  private mayFollowBody: boolean = false;
  private restarts: number = 0;
  private firstRestartAt: number = 0;
  private isRestarting: boolean = false;
  /** What the parser is still to be given. Undefined unless it is being given that now. */
  private waiting: [line: Buffer, rest: Buffer][] | undefined = undefined;

  /** The server must just have begun to parse the socket. */
  constructor(server: GracefulServer, socket: Socket, limits: TargetLimits) {
    this.limits = limits;
    this.parser = tapParser(server, socket, this);
  }

  onBegin(mayFollowBody: boolean): void {
    this.mayFollowBody = mayFollowBody;
    this.isInHead = true;
    this.line = "";
    if (!this.isRestarting) this.restarts = 0;
  }

  onHead(): void {
    this.isInHead = false;
    this.line = "";
  }

  get wantsBytes(): boolean {
    return this.isInHead;
  }

  onBytes(bytes: Buffer): void {
    const start = bytes.lastIndexOf(LINE_FEED) + 1;
    const before = start > 0 ? "" : this.line;
    const fits = before !== undefined && before.length <= this.limits.maxHeaderBytes + READ_BYTES;
    this.line = fits ? before + bytes.toString("latin1", start) : undefined;
  }

  /** Gives false if the failure is of another kind, or cannot be mended for certain. */
  mend({ code, rawPacket: bytes, bytesParsed: at = 0 }: ParseFailure): boolean {
    const { parser } = this;
    if (code !== "HPE_INVALID_URL" || bytes === undefined || (bytes[at] ?? 0) < 0x80) return false;
    if (parser === undefined || !this.mayRestart()) return false;
    let end = at;
    while ((bytes[end] ?? 0) > SPACE) end++;
    this.onBytes(bytes.subarray(0, end));
    const line = this.line && requestLineIn(this.line, this.mayFollowBody);
    if (!line) return false;
    const next: [Buffer, Buffer] = [Buffer.from(percentEncodeHighBytes(line), "latin1"), bytes.subarray(end)];
    // One read may hold thousands of such requests, so they are taken in a loop and not by recursion.
    if (this.waiting !== undefined) this.waiting.push(next);
    else this.replay(parser, [next]);
    return true;
  }

  private replay(parser: ParserTap, waiting: [Buffer, Buffer][]): void {
    this.waiting = waiting;
    try {
      for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
        this.isRestarting = true;
        parser.restart(this.limits.maxHeaderBytes);
        for (const bytes of next) {
          if (bytes.length > 0 && !parser.feed(bytes)) return;
          this.isRestarting = false;
          if (this.isInHead && waiting.length === 0) this.onBytes(bytes);
        }
      }
    } finally {
      this.waiting = undefined;
    }
  }

  /** A restart also restarts Node's clock for the head, so that limit is kept here. */
  private mayRestart(): boolean {
    const now = performance.now();
    if (this.restarts++ === 0) this.firstRestartAt = now;
    return this.restarts <= MAX_RESTARTS && now - this.firstRestartAt < this.limits.headersTimeoutMs;
  }
}

/**
 * The verb and the target at the end of `text`. If it may start with the end of another request's body, that can leave
 * the verb in doubt, as between PATCH and PROPPATCH, and then there is none.
 */
function requestLineIn(text: string, mayFollowBody: boolean): string | undefined {
  const target = text.lastIndexOf(" ") + 1;
  let end = target;
  while (text[end - 1] === " ") end--;
  const before = text.slice(0, end).trimStart();
  const verbs = METHODS.filter((verb) => (mayFollowBody ? before.endsWith(verb) : before === verb));
  return verbs.length === 1 ? `${verbs[0]} ${text.slice(target)}` : undefined;
}
