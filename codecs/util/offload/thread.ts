import { runInNewContext } from "node:vm";
import { parentPort } from "node:worker_threads";
import { asBuffer, type JobRequest, jobs, responseOfFailure } from "./job.ts";
import { forgetSchema, unpackSchema } from "./schemas.ts";

/** The entry point of the second thread. */

const COLLECT_EVERY_BYTES: number = 8 * 2 ** 20;

let collect: ((options: { readonly type: "minor" }) => void) | undefined;
let passed = 0;

/** This thread's spent buffers are out of the main thread's sight. It can collect them if the executable has allowed that. */
function reclaim(bytes: number): void {
  passed += bytes;
  if (passed < COLLECT_EVERY_BYTES) return;
  passed = 0;
  collect ??= runInNewContext("globalThis.gc");
  // They die young. A full collection would also drop the compiled transcoder, and make each call five times as dear.
  setImmediate(() => collect?.({ type: "minor" }));
}

/** A result that shares its memory with others is copied, so that it can be handed over. */
function ownBytesOf(result: Uint8Array): Uint8Array<ArrayBuffer> {
  const { buffer, length } = result;
  return buffer instanceof ArrayBuffer && buffer.byteLength === length && length > 0
    ? new Uint8Array(buffer)
    : new Uint8Array(result);
}

async function runJob({ module, index, bytes, schema, typeName, options }: JobRequest): Promise<void> {
  await import(module);
  const job = jobs.get(module)?.[index];
  const registry = unpackSchema(schema);
  const descriptor = registry.getMessage(typeName);
  if (job === undefined || descriptor === undefined) throw new Error(`cannot run a job of ${module} on ${typeName}`);
  reclaim(bytes.length);
  try {
    const result = job(asBuffer(bytes), { descriptor, registry }, options as never);
    const own = result instanceof Uint8Array ? ownBytesOf(result) : undefined;
    reclaim(own?.length ?? 0);
    parentPort?.postMessage({ result: own ?? result }, own ? [own.buffer] : []);
  } catch (thrown) {
    parentPort?.postMessage(responseOfFailure(thrown));
  }
}

parentPort?.on("message", (message: JobRequest | number) =>
  typeof message === "number" ? forgetSchema(message) : runJob(message),
);
