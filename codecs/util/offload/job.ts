import { messageOf, SizeLimitExceeded } from "../../core/error.ts";
import type { MessageType } from "../../core/format.ts";

/** Work on one message. Its options and its result must survive a structured clone. */
export type OffloadJob<Options, Result> = (bytes: Buffer, type: MessageType, options: Options) => Result;

/**
 * Each module's jobs, in the order in which it defines them: a bundler may change a function's name, but not that.
 * Each thread fills its own map, by loading the modules.
 */
export const jobs: Map<string, OffloadJob<never, unknown>[]> = new Map();

export interface PackedSchema {
  readonly id: number;
  /** A FileDescriptorSet, in memory that both threads share. */
  readonly files: Uint8Array;
}

/** What the main thread sends to have a job run. */
export interface JobRequest {
  readonly module: string;
  /** Which of the module's jobs it is. */
  readonly index: number;
  readonly bytes: Uint8Array;
  readonly schema: PackedSchema;
  readonly typeName: string;
  readonly options: unknown;
}

export type JobResponse = { readonly result: unknown } | { readonly failure: string } | { readonly overLimit: number };

export function responseOfFailure(thrown: unknown): JobResponse {
  return thrown instanceof SizeLimitExceeded ? { overLimit: thrown.limit } : { failure: messageOf(thrown) };
}

/** Gives or throws what the job did on the other thread. */
export function resultOf(response: JobResponse): unknown {
  if ("overLimit" in response) throw new SizeLimitExceeded(response.overLimit);
  if ("failure" in response) throw new Error(response.failure);
  return response.result instanceof Uint8Array ? asBuffer(response.result) : response.result;
}

export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
