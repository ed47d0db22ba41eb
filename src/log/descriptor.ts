import { write, writeSync } from "node:fs";

/** Writes that never wait on the event loop. Each gives how many bytes were taken, and 0 if the reader is behind. */

/** For a descriptor that does not block, such as a pipe's that was opened so. */
export function writeNow(descriptor: number, bytes: Buffer): number {
  try {
    return writeSync(descriptor, bytes);
  } catch (thrown) {
    if (Object(thrown).code === "EAGAIN") return 0;
    throw thrown;
  }
}

/** For a file, which blocks for as long as its disk takes, however it was opened. */
export function writeInPool(descriptor: number, bytes: Buffer): Promise<number> {
  return new Promise((resolve, reject) =>
    write(descriptor, bytes, (error, count) => {
      if (error === null) resolve(count);
      else if (error.code === "EAGAIN") resolve(0);
      else reject(error);
    }),
  );
}

/** The least time between two writes to a file, since each wakes a thread. */
export const FILE_INTERVAL_MS = 10;
