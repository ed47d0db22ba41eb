import { messageOf, SizeLimitExceeded } from "../../core/error.ts";
import type { MessageType } from "../../core/format.ts";

/** Work on one message. Its options and its result must survive a structured clone. */
export type Job<Options, Result> = (bytes: Buffer, type: MessageType, options: Options) => Result;

/** By module URL and name. Each thread fills its own, by loading the modules that define them. */
export const jobs: Map<string, Job<never, unknown>> = new Map();

export function jobKey(module: string, name: string): string {
  return `${module}#${name}`;
}

export interface PackedSchema {
  readonly id: number;
  /** A FileDescriptorSet, in memory that both threads share. */
  readonly files: Uint8Array;
}

export interface Order {
  readonly module: string;
  readonly name: string;
  readonly bytes: Uint8Array;
  readonly schema: PackedSchema;
  readonly typeName: string;
  readonly options: unknown;
}

export type Outcome = { readonly result: unknown } | { readonly failure: string } | { readonly overLimit: number };

export function outcomeOfFailure(thrown: unknown): Outcome {
  return thrown instanceof SizeLimitExceeded ? { overLimit: thrown.limit } : { failure: messageOf(thrown) };
}

/** Gives or throws what the job did on the other thread. */
export function resultOf(outcome: Outcome): unknown {
  if ("overLimit" in outcome) throw new SizeLimitExceeded(outcome.overLimit);
  if ("failure" in outcome) throw new Error(outcome.failure);
  return outcome.result instanceof Uint8Array ? asBuffer(outcome.result) : outcome.result;
}

export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
