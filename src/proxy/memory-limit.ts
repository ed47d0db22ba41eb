import { totalmem } from "node:os";

const MIB: number = 2 ** 20;
const WITHOUT_CONTAINER_BYTES: number = 256 * MIB;
/** What a process takes for its code, its heap and a modest schema. */
const PROCESS_BYTES: number = 128 * MIB;
/** A process may take twice its budget, with what it has spent and not yet collected. The rest is a margin. */
const SHARE = 0.4;
const LEAST_BYTES: number = 16 * MIB;

/** The memory limit of the process's control group. Node reports none as undefined, as 0, or as a huge number. */
export function containerBytes(): number | undefined {
  const bytes = process.constrainedMemory();
  return bytes > 0 && bytes < totalmem() ? bytes : undefined;
}

/** The budget of each process that serves calls, where `max_pending_bytes` is not written. */
export function defaultMemoryLimit(
  container: number | undefined,
  workers: number | undefined,
  largestRequestBytes: number,
): number {
  if (container === undefined) return Math.max(WITHOUT_CONTAINER_BYTES, 2 * largestRequestBytes);
  const processes = workers === undefined ? 1 : workers + 1;
  return Math.max(LEAST_BYTES, Math.floor(((container - processes * PROCESS_BYTES) * SHARE) / (workers ?? 1)));
}
