import { type Dirent, readdirSync, type Stats, statSync } from "node:fs";

const POLL_MS = 200;
/** With very many files, polling slows down rather than take more than this share of the time. */
const MOST_TIME_SHARE = 0.01;

/**
 * Tells when files have changed and then stayed the same for a moment. It polls through the paths as
 * named, which sees what inotify misses: rename-saves, swapped symlinks and network file systems.
 */
export class Watcher {
  private readonly onChange: () => void;
  private paths: readonly string[] = [];
  private loaded: string = "";
  private lastSeen: string = "";
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(onChange: () => void) {
    this.onChange = onChange;
  }

  /** `readSince` is when reading them began. A file that changed after that may have been read too early. */
  watch(paths: Iterable<string>, readSince: number): void {
    this.paths = [...paths];
    const now = Date.now();
    const changedMeanwhile = this.paths.some((path) => {
      const changedAt = statOf(path)?.ctimeMs ?? 0;
      return changedAt >= readSince - 10 && changedAt <= now;
    });
    this.lastSeen = this.fingerprint();
    this.loaded = changedMeanwhile ? "" : this.lastSeen;
    this.schedule(POLL_MS);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private schedule(ms: number): void {
    this.stop();
    if (this.paths.length > 0) this.timer = setTimeout(() => this.poll(), ms).unref();
  }

  private poll(): void {
    const start = performance.now();
    const seen = this.fingerprint();
    const hasSettled = seen === this.lastSeen;
    this.lastSeen = seen;
    if (hasSettled && seen !== this.loaded) this.onChange();
    else
      this.schedule(
        Math.min(5000, Math.max(POLL_MS, this.paths.length > 100 ? (performance.now() - start) / MOST_TIME_SHARE : 0)),
      );
  }

  private fingerprint(): string {
    return JSON.stringify(this.paths.map(fingerprintOf));
  }
}

/** Of a folder, only what we might read counts: a log that is written beside the files is no change. */
function fingerprintOf(path: string): string {
  try {
    const stats = statSync(path);
    if (!stats.isDirectory()) return `${stats.ino}:${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}`;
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
