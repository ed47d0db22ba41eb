import { parentPort } from "node:worker_threads";
import { asBuffer, type JobRequest, jobs, responseOfFailure } from "./job.ts";
import { forgetSchema, unpackSchema } from "./schemas.ts";

/** The entry point of the second thread. */

async function runJob({ module, index, bytes, schema, typeName, options }: JobRequest): Promise<void> {
  await import(module);
  const job = jobs.get(module)?.[index];
  const registry = unpackSchema(schema);
  const descriptor = registry.getMessage(typeName);
  if (job === undefined || descriptor === undefined) throw new Error(`cannot run a job of ${module} on ${typeName}`);
  try {
    const result = job(asBuffer(bytes), { descriptor, registry }, options as never);
    // A result may share its memory with others. A copy can be handed over, and costs the main thread nothing.
    const copy = result instanceof Uint8Array ? new Uint8Array(result) : undefined;
    parentPort?.postMessage({ result: copy ?? result }, copy ? [copy.buffer] : []);
  } catch (thrown) {
    parentPort?.postMessage(responseOfFailure(thrown));
  }
}

parentPort?.on("message", (message: JobRequest | number) =>
  typeof message === "number" ? forgetSchema(message) : runJob(message),
);
