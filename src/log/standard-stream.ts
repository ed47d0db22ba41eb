import { constants, fstatSync, openSync } from "node:fs";
import type { Eventually } from "../../codecs/util/index.ts";
import type { LogSink } from "./buffer.ts";
import { FILE_INTERVAL_MS, writeInPool, writeNow } from "./descriptor.ts";

/**
 * Standard output or standard error. Node's own streams will not do: they block on a terminal and on a file, and queue
 * without bound for a pipe.
 */
export class StandardStream implements LogSink {
  readonly name: string;
  readonly intervalMs: number;
  private readonly isFile: boolean;
  private readonly descriptor: number;

  constructor(name: "stdout" | "stderr") {
    // Node makes a pipe or a socket non-blocking when its stream is first used. A thread's stream has no descriptor.
    const shared: number = process[name].fd ?? (name === "stdout" ? 1 : 2);
    const stats = fstatSync(shared);
    this.name = name;
    this.isFile = stats.isFile();
    this.intervalMs = this.isFile ? FILE_INTERVAL_MS : 0;
    this.descriptor = (stats.isFIFO() || stats.isCharacterDevice() ? reopened(name) : undefined) ?? shared;
  }

  write(bytes: Buffer): Eventually<number> {
    return this.isFile ? writeInPool(this.descriptor, bytes) : writeNow(this.descriptor, bytes);
  }

  writeLast(bytes: Buffer): number {
    return writeNow(this.descriptor, bytes);
  }
}

/** Any process that shares a descriptor can make it block again, as each child's start does. Linux can give us our own. */
function reopened(name: string): number | undefined {
  try {
    return openSync(`/dev/${name}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    return undefined;
  }
}
