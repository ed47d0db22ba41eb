import { isAbsolute, relative } from "node:path";
import { BridgeError, Code } from "../../codecs/core/index.ts";
import { Inputs } from "./inputs.ts";
import type { Pausable } from "./pace.ts";
import { type Place, ProblemFound } from "./place.ts";

export { type Place, ProblemFound };

export interface Problem extends Place {
  /** The cause and, where it can be known, the fix. */
  readonly message: string;
}

const MOST_SHOWN = 50;

/** Gathers what is wrong with the user's files, so that one run reports all of it. */
export class Problems {
  readonly errors: Problem[] = [];
  readonly warnings: Problem[] = [];
  /** What the load reads its files through. */
  readonly inputs: Inputs;
  private readonly policyWarnings: Set<Problem> = new Set();

  constructor(inputs: Inputs = new Inputs()) {
    this.inputs = inputs;
  }

  /** The files and folders that were looked at, and so those in which a change can mend or cause a problem. */
  get pathsRead(): Set<string> {
    return this.inputs.watched;
  }

  error(place: Place, message: string): void {
    this.errors.push(this.problemAt(place, message));
  }

  warn(place: Place, message: string): void {
    this.warnings.push(this.problemAt(place, message));
  }

  /** A warning of a mistake that may leave something open. It is found before the listeners' profiles are known. */
  warnOfPolicy(place: Place, message: string): void {
    const problem = this.problemAt(place, message);
    this.warnings.push(problem);
    this.policyWarnings.add(problem);
  }

  /** Turns the warnings that `warnOfPolicy` has given so far into errors. */
  refusePolicyWarnings(): void {
    for (const warning of this.warnings.splice(0))
      (this.policyWarnings.has(warning) ? this.errors : this.warnings).push(warning);
  }

  attempt<Result>(work: () => Result): Result | undefined {
    try {
      return work();
    } catch (thrown) {
      if (!(thrown instanceof ProblemFound)) throw thrown;
      this.error(thrown.place, thrown.message);
      return undefined;
    }
  }

  *attemptPausing<Result>(work: Pausable<Result>): Pausable<Result | undefined> {
    try {
      return yield* work;
    } catch (thrown) {
      if (!(thrown instanceof ProblemFound)) throw thrown;
      this.error(thrown.place, thrown.message);
      return undefined;
    }
  }

  /** Runs a step that must judge only its own errors, and takes over what it found. */
  *apart<Result>(step: (own: Problems) => Pausable<Result>): Pausable<Result | undefined> {
    const own = new Problems(this.inputs);
    try {
      return yield* step(own);
    } catch (thrown) {
      if (own.errors.length === 0) throw thrown;
      return undefined;
    } finally {
      for (const error of own.errors) this.errors.push(error);
      for (const warning of own.warnings) this.warnings.push(warning);
    }
  }

  throwIfAny(): void {
    if (this.errors.length === 0) return;
    const all = sorted(this.errors);
    const lines = all.slice(0, MOST_SHOWN).map(formatProblem);
    if (all.length > MOST_SHOWN) lines.push(`and ${all.length - MOST_SHOWN} more errors`);
    throw badConfiguration(lines.join("\n"));
  }

  private problemAt({ file, line, column }: Place, message: string): Problem {
    const { secrets } = this.inputs;
    // A file that could not be read may be a secret that was taken for a file's name.
    const isUnread = line === undefined && isAbsolute(file) && !this.inputs.stamps.has(file);
    return { file: isUnread ? secrets.maskValue(file) : file, line, column, message: secrets.mask(message) };
  }
}

/** The problems sorted by place, without duplicates. */
export function sorted(problems: readonly Problem[]): Problem[] {
  const keyOf = ({ file, line, column, message }: Problem): string => `${file}:${line}:${column}:${message}`;
  const unique = new Map(problems.map((problem) => [keyOf(problem), problem]));
  return [...unique.values()].sort((left, right) =>
    left.file === right.file ? (left.line ?? 0) - (right.line ?? 0) : left.file.localeCompare(right.file),
  );
}

export function badConfiguration(message: string): BridgeError {
  return new BridgeError(Code.BadConfiguration, message, { fault: "gateway" });
}

export function formatProblem(problem: Problem): string {
  return `${formatPlace(problem)}: ${problem.message}`;
}

export function formatPlace({ file, line, column }: Place): string {
  return [displayPath(file), line, column].filter((part) => part !== undefined).join(":");
}

/** A path as messages show it: relative to the working folder, if it lies within that. */
export function displayPath(path: string): string {
  if (!isAbsolute(path)) return path;
  const short = relative(process.cwd(), path) || ".";
  return short.startsWith("..") ? path : short;
}
