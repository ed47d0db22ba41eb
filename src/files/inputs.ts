import { readdirSync, realpathSync, type Stats, statSync } from "node:fs";
import { messageOf } from "../../codecs/core/index.ts";
import { decodeText, readWithinLimit, type Text, unreadable } from "./read.ts";
import { Secrets } from "./secrets.ts";

/** What the disk said to one question. It survives a structured clone, so that it can be sent to a worker. */
export type Finding = { readonly value: unknown } | { readonly code: string; readonly message: string };

/** All that one load has read, by question, such as `bytes /etc/gateway.yaml`. */
export type Findings = ReadonlyMap<string, Finding>;

export type PathKind = "file" | "folder" | "other" | "missing";

const NO_FINDINGS: Findings = new Map();

/**
 * The files as one load sees them. Each question goes to the disk once, and its answer is recorded,
 * so that another process can make the same load from the record, whatever has been saved since.
 */
export class Inputs {
  /** The files and folders in which a change can mend or cause a problem. */
  readonly watched: Set<string> = new Set();
  /** The `stampOf` of each file just before it was read. A file whose stamp differs now was read too early. */
  readonly stamps: Map<string, string> = new Map();
  readonly secrets: Secrets = new Secrets();
  private readonly recorded: Map<string, Finding>;
  private earlier: Findings;
  private isSealed: boolean = false;

  /** `given` answers in place of the disk. What equals a finding in `earlier` is that finding, and no copy. */
  constructor({ given = NO_FINDINGS, earlier = NO_FINDINGS }: { given?: Findings; earlier?: Findings } = {}) {
    this.recorded = new Map(given);
    this.earlier = earlier;
  }

  get findings(): Findings {
    return this.recorded;
  }

  /** Ends the load: the record stays as it is, and later questions go to the disk. */
  seal(): void {
    this.isSealed = true;
    this.earlier = NO_FINDINGS;
  }

  /** Reads a file. Throws `ProblemFound` if that fails. */
  bytes(file: string): Buffer {
    try {
      return this.ask(`bytes ${file}`, () => {
        const stats = statSync(file);
        if (!this.isSealed) this.stamps.set(file, stampOf(stats));
        return readWithinLimit(file, stats.size);
      });
    } catch (thrown) {
      throw unreadable(file, thrown);
    }
  }

  text(file: string): Text {
    return decodeText(this.bytes(file), file);
  }

  /** Follows links. Throws if the path cannot be looked at. */
  kindOf(path: string): PathKind {
    return this.ask(`kind ${path}`, (): PathKind => {
      const stats = statSync(path, { throwIfNoEntry: false });
      return stats === undefined ? "missing" : stats.isFile() ? "file" : stats.isDirectory() ? "folder" : "other";
    });
  }

  exists(path: string): boolean {
    return this.kindOrMissing(path) !== "missing";
  }

  isFile(path: string): boolean {
    return this.kindOrMissing(path) === "file";
  }

  /** The names in a folder, sorted. */
  namesIn(folder: string): readonly string[] {
    return this.ask(`names ${folder}`, () => readdirSync(folder).sort());
  }

  realPathOf(path: string): string {
    return this.ask(`real ${path}`, () => realpathSync(path));
  }

  changeTimeOf(path: string): number {
    return this.ask(`time ${path}`, () => statSync(path).ctimeMs);
  }

  /** Records what comes from elsewhere than the disk. A failure is not recorded. */
  async fetched<Value>(question: string, fetch: () => Promise<Value>): Promise<Value> {
    const finding = this.recorded.get(question) ?? this.record(question, { value: await fetch() });
    return answerIn(finding);
  }

  /** Records a value that follows from `question` alone, and so can be taken from the earlier load. */
  derived<Value>(question: string, derive: () => Promise<Value>): Promise<Value> {
    const earlier = this.earlier.get(question);
    if (earlier !== undefined && !this.recorded.has(question)) this.recorded.set(question, earlier);
    return this.fetched(question, derive);
  }

  private kindOrMissing(path: string): PathKind {
    try {
      return this.kindOf(path);
    } catch {
      return "missing";
    }
  }

  private ask<Value>(question: string, look: () => Value): Value {
    if (this.isSealed) return look();
    return answerIn(this.recorded.get(question) ?? this.record(question, findingOf(look)));
  }

  private record(question: string, found: Finding): Finding {
    const earlier = this.earlier.get(question);
    const finding = earlier !== undefined && isSame(earlier, found) ? earlier : found;
    this.recorded.set(question, finding);
    return finding;
  }
}

export function stampOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino}:${size}:${mtimeMs}:${ctimeMs}`;
}

function findingOf(look: () => unknown): Finding {
  try {
    return { value: look() };
  } catch (thrown) {
    return { code: String(Object(thrown).code ?? ""), message: messageOf(thrown) };
  }
}

function answerIn<Value>(finding: Finding): Value {
  // A question's first word decides the type of its answer.
  if ("value" in finding) return finding.value as Value;
  throw Object.assign(new Error(finding.message), { code: finding.code });
}

function isSame(left: Finding, right: Finding): boolean {
  if (!("value" in left && "value" in right)) return false;
  const [one, other] = [left.value, right.value];
  if (Buffer.isBuffer(one) && Buffer.isBuffer(other)) return one.equals(other);
  return Array.isArray(one) && Array.isArray(other) ? one.join("/") === other.join("/") : one === other;
}
