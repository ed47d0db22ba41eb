import { once } from "node:events";
import { existsSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { BridgeError } from "../../core/error.ts";
import type { MessageType } from "../../core/format.ts";
import type { Eventually } from "../eventually.ts";
import { lazy } from "../lazy.ts";
import { type JobRequest, type JobResponse, jobs, type OffloadJob, type PackedSchema, resultOf } from "./job.ts";
import { packSchema } from "./schemas.ts";

/** Converting this much takes a millisecond or two, and some tens if its defaults swell it a hundredfold. */
const LARGE_BYTES = 128 * 1024;
/**
 * Once this many bytes wait for the second thread, the main thread does the work itself, which stops it from taking in
 * more.
 */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
/**
 * A thread that has had no work for this long is ended, which gives back its heap. A new one must compile everything
 * anew, so only one that a huge message has made grow is ended soon.
 */
const IDLE_MS = { usual: 60_000, grown: 4000 } as const;
const HUGE_BYTES = 2 * 1024 * 1024;

const ENTRY: URL = new URL("./thread.js", import.meta.url);
/** Whether the thread's entry file exists. A bundler may have left it out. */
const hasThread: () => boolean = lazy(() => existsSync(ENTRY));

let thread: Worker | undefined;
let lastTurn: Promise<unknown> = Promise.resolve();
let waitingBytes = 0;
let hasGrown = false;
let idleTimer: NodeJS.Timeout | undefined;

/** Tells the thread of each schema that no generation has any more, by its id. */
const collected: FinalizationRegistry<number> = new FinalizationRegistry((id) => thread?.postMessage(id));
const registered: WeakSet<PackedSchema> = new WeakSet();

/**
 * Runs a job on a second thread when its message is large, so that small calls need not wait for it.
 * `module` is the URL of the module that makes this call as it loads, by which that thread finds the job.
 */
export function offload<Options, Result>(
  module: string,
  job: OffloadJob<Options, Result>,
  largeBytes: number = LARGE_BYTES,
): OffloadJob<Options, Eventually<Result>> {
  const earlier = jobs.get(module) ?? [];
  const index = earlier.length;
  jobs.set(module, [...earlier, job]);
  return (bytes, type, options) => {
    if (bytes.length < largeBytes || waitingBytes > MAX_WAITING_BYTES || !hasThread()) return job(bytes, type, options);
    waitingBytes += bytes.length;
    const turn = lastTurn.then(() => send({ module, index, options }, bytes, type));
    const leave = (): void => {
      waitingBytes -= bytes.length;
      hasGrown ||= bytes.length >= HUGE_BYTES;
      clearTimeout(idleTimer);
      idleTimer = setTimeout(endIdleThread, hasGrown ? IDLE_MS.grown : IDLE_MS.usual).unref();
    };
    lastTurn = turn.then(leave, leave);
    return turn.then(resultOf) as Promise<Result>;
  };
}

function endIdleThread(): void {
  if (waitingBytes > 0) return;
  hasGrown = false;
  void thread?.terminate();
  thread = undefined;
}

async function send(
  job: Pick<JobRequest, "module" | "index" | "options">,
  message: Buffer,
  { descriptor, registry }: MessageType,
): Promise<JobResponse> {
  const schema = await packSchema(registry);
  if (!registered.has(schema)) collected.register(registry, schema.id);
  registered.add(schema);
  const bytes = new Uint8Array(message);
  try {
    // The process's own flags, such as a loader's, are not meant for the thread.
    thread ??= new Worker(ENTRY, { execArgv: [] });
    thread.ref();
    thread.postMessage({ ...job, bytes, schema, typeName: descriptor.typeName } satisfies JobRequest, [bytes.buffer]);
    const [response] = await once(thread, "message");
    thread.unref();
    return response;
  } catch (thrown) {
    // The thread has died, perhaps of a full heap. That fails this call alone, and the next starts another.
    thread = undefined;
    throw BridgeError.from(thrown);
  }
}
