import { type Dirent, readdirSync, type Stats, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { type Inputs, stampOf } from "../files/inputs.ts";
import { forEachPausing, Pace, type Pausable } from "../files/pace.ts";

const POLL_MS = 200;
const LONGEST_POLL_MS = 5000;
/** With very many files, polling slows down rather than take more than this share of the time. */
const MOST_TIME_SHARE = 0.01;

/** What one load has read. */
export interface FilesRead {
  readonly paths: ReadonlySet<string>;
  readonly stamps: Inputs["stamps"];
  /** When the load began, as from `Date.now()`. A file that changed after that may have been read too early. */
  readonly since: number;
}

/**
 * Tells when files have changed and then stayed the same for a moment. It polls through the paths as
 * named, which sees what inotify misses: rename-saves, swapped symlinks and network file systems.
 */
export class FileWatcher {
  private readonly onChange: () => void;
  /** Aborted when the paths are replaced, which ends the polling of the old ones. */
  private stopper: AbortController = new AbortController();

  constructor(onChange: () => void) {
    this.onChange = onChange;
  }

  /** Tells of one change at most, and is then to be given the paths of the load that follows. */
  watch(read: FilesRead): void {
    this.stop();
    this.stopper = new AbortController();
    if (read.paths.size > 0) void this.poll(read, this.stopper.signal);
  }

  stop(): void {
    this.stopper.abort();
  }

  private async poll(read: FilesRead, signal: AbortSignal): Promise<void> {
    const pace = new Pace("sliced");
    let lastSeen = await pace.run(fingerprintsOf(read.paths));
    const loaded = (await pace.run(wasReadTooEarly(read, lastSeen))) ? [] : lastSeen;
    for (let waitMs = POLL_MS; ; ) {
      await sleep(waitMs, undefined, { ref: false, signal }).catch(() => undefined);
      if (signal.aborted) return;
      const start = performance.now();
      const seen = await pace.run(fingerprintsOf(read.paths));
      if (signal.aborted) return;
      const hasChanged = !areEqual(seen, loaded);
      if (hasChanged && areEqual(seen, lastSeen)) return this.onChange();
      lastSeen = seen;
      const fairMs = read.paths.size > 100 && !hasChanged ? (performance.now() - start) / MOST_TIME_SHARE : 0;
      waitMs = Math.min(LONGEST_POLL_MS, Math.max(POLL_MS, fairMs));
    }
  }
}

function areEqual(left: readonly string[], right: readonly string[]): boolean {
  return left.length === right.length && left.every((each, index) => each === right[index]);
}

function* fingerprintsOf(paths: Iterable<string>): Pausable<string[]> {
  const fingerprints: string[] = [];
  yield* forEachPausing(paths, (path) => fingerprints.push(fingerprintOf(path)));
  return fingerprints;
}

/** A swapped symlink can lead to a file that is older than the load, which only its stamp gives away. */
function* wasReadTooEarly({ paths, stamps, since }: FilesRead, fingerprints: readonly string[]): Pausable<boolean> {
  for (const [index, path] of [...paths].entries()) {
    const stats = statOf(path);
    const changedAt = stats?.ctimeMs ?? 0;
    if (changedAt >= since - 10 && changedAt <= Date.now() + 1) return true;
    if (stamps.has(path) && !stats?.isDirectory() && stamps.get(path) !== fingerprints[index]) return true;
    yield;
  }
  return false;
}

/**
 * A text that changes when the path does. In a folder, only what we might read counts: a log that is written beside the
 * files is no change.
 */
function fingerprintOf(path: string): string {
  try {
    const stats = statSync(path);
    if (!stats.isDirectory()) return stampOf(stats);
    const matters = (entry: Dirent): boolean =>
      !entry.isFile() || entry.name.endsWith(".proto") || path.endsWith("router.d");
    return readdirSync(path, { withFileTypes: true })
      .filter(matters)
      .map(({ name }) => name)
      .join("/");
  } catch {
    return "";
  }
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}
