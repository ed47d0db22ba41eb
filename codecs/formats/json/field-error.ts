import { messageOf, SizeLimitExceeded } from "../../core/error.ts";

const LONGEST_EXCERPT = 40;
const LONGEST_PATH = 200;

/** A fault inside a message. Its path is built only on the way out, so that success pays nothing for it. */
class FieldError extends Error {
  readonly path: string;
  readonly problem: string;

  constructor(path: string, problem: string) {
    const shown = path.length > LONGEST_PATH ? `…${path.slice(-LONGEST_PATH)}` : path.replace(/^\./, "");
    super(`${shown}: ${problem}`);
    this.path = path;
    this.problem = problem;
  }
}

/** Adds a step, such as `.name` or `[3]`, to the front of an error's path. */
export function within(step: string, thrown: unknown): Error {
  if (thrown instanceof SizeLimitExceeded) return thrown;
  if (thrown instanceof FieldError) return new FieldError(step + thrown.path, thrown.problem);
  return new FieldError(step, messageOf(thrown));
}

export function mismatch(expected: string, got: string): Error {
  return new Error(`expected ${expected}, got ${got}`);
}

export function shorten(text: string): string {
  return text.length > LONGEST_EXCERPT ? `${text.slice(0, LONGEST_EXCERPT)}…` : text;
}

export function quote(text: string): string {
  return JSON.stringify(shorten(text));
}
