import { isAbsolute, relative } from "node:path";
import { BridgeError } from "../../codecs/error.ts";
import { Code } from "../../codecs/status.ts";

/** Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line?: number;
  readonly column?: number;
}

export interface Problem extends Place {
  /** The cause and, where it can be known, the fix. */
  readonly message: string;
}

const MOST_SHOWN = 50;

/** Ends the reading of one file or declaration; `Problems.attempt` records it and goes on with the next. */
export class ProblemFound extends Error {
  readonly place: Place;

  constructor(place: Place, message: string) {
    super(message);
    this.place = place;
  }
}

/** Gathers what is wrong with the user's files, so that one run reports all of it. */
export class Problems {
  readonly errors: Problem[] = [];
  readonly warnings: Problem[] = [];

  error(place: Place, message: string): void {
    this.errors.push(problemAt(place, message));
  }

  warn(place: Place, message: string): void {
    this.warnings.push(problemAt(place, message));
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

  throwIfAny(): void {
    if (this.errors.length === 0) return;
    const lines = this.errors.slice(0, MOST_SHOWN).map(formatProblem);
    if (this.errors.length > MOST_SHOWN) lines.push(`and ${this.errors.length - MOST_SHOWN} more errors`);
    throw badConfiguration(lines.join("\n"));
  }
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

/** Relative to the working folder, if it lies within. */
export function displayPath(path: string): string {
  if (!isAbsolute(path)) return path;
  const short = relative(process.cwd(), path) || ".";
  return short.startsWith("..") ? path : short;
}

function problemAt({ file, line, column }: Place, message: string): Problem {
  return { file, line, column, message };
}
