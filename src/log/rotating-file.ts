import {
  closeSync,
  createReadStream,
  createWriteStream,
  existsSync,
  fstatSync,
  mkdirSync,
  openSync,
  renameSync,
  writeSync,
} from "node:fs";
import { readdir, rm, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { messageOf } from "../../codecs/core/index.ts";
import type { LogWriterEntry } from "../config/keys.ts";
import { formatTime } from "./time-layout.ts";

export type FileSettings = NonNullable<LogWriterEntry["writer_config"]>;

const SUFFIX_LAYOUTS = {
  year: ".2006",
  month: ".200601",
  day: ".20060102",
  hour: ".2006010215",
  minute: ".200601021504",
} as const;
const ROTATED: RegExp = /^(\.\d{4,12})?(\.bk-[\d.-]+)?(\.gz)?$/;
const DAY_MS = 86_400_000;

/** A log file that rolls over under tRPC-Go's names, which log collectors are set up for and no library gives. */
export class RotatingFile {
  private readonly settings: FileSettings;
  private readonly base: string;
  private path: string;
  private descriptor: number;
  private size: number = 0;
  private tidying: Promise<void> = Promise.resolve();
  private complained: boolean = false;

  constructor(settings: FileSettings) {
    this.settings = settings;
    this.base = resolve(settings.log_path ?? "", settings.filename || "trpc.log");
    mkdirSync(dirname(this.base), { recursive: true });
    this.path = this.pathAt(new Date());
    this.descriptor = this.open();
  }

  /** A full disk must not take the calls down with it. */
  write(line: string): void {
    try {
      const now = new Date();
      const isFull = this.size >= (this.settings.max_size || Number.POSITIVE_INFINITY) * 2 ** 20;
      if (isFull || this.pathAt(now) !== this.path) this.roll(now, isFull);
      this.size += writeSync(this.descriptor, line);
      this.complained = false;
    } catch (thrown) {
      this.complain(thrown);
    }
  }

  private pathAt(time: Date): string {
    const { roll_type: type, time_unit: unit = "day" } = this.settings;
    return type === "time" ? this.base + formatTime(time, SUFFIX_LAYOUTS[unit]) : this.base;
  }

  private open(): number {
    const descriptor = openSync(this.path, "a");
    this.size = fstatSync(descriptor).size;
    return descriptor;
  }

  private roll(now: Date, isFull: boolean): void {
    if (isFull && existsSync(this.path))
      renameSync(this.path, `${this.path}.bk-${formatTime(now, "20060102-150405.00000")}`);
    const old = this.descriptor;
    this.path = this.pathAt(now);
    this.descriptor = this.open();
    closeSync(old);
    this.tidying = this.tidying.then(() => this.tidy()).catch((thrown: unknown) => this.complain(thrown));
  }

  private async tidy(): Promise<void> {
    const { max_age: days, max_backups: most, compress } = this.settings;
    const [folder, name] = [dirname(this.base), basename(this.base)];
    const paths = (await readdir(folder))
      .filter((each) => each.startsWith(name) && ROTATED.test(each.slice(name.length)))
      .map((each) => join(folder, each));
    const old = await Promise.all(
      paths.filter((path) => path !== this.path).map(async (path) => ({ path, time: (await stat(path)).mtimeMs })),
    );
    // The files' names sort by when they were rolled, which compressing does not change.
    for (const [index, { path, time }] of old.sort((left, right) => right.path.localeCompare(left.path)).entries()) {
      const expired = Boolean(most && index >= most) || Boolean(days && Date.now() - time > days * DAY_MS);
      const packs = !expired && compress && !path.endsWith(".gz");
      if (packs) await pipeline(createReadStream(path), createGzip(), createWriteStream(`${path}.gz`));
      if (expired || packs) await rm(path);
    }
  }

  private complain(thrown: unknown): void {
    if (!this.complained) process.stderr.write(`cannot write the log ${this.path}: ${messageOf(thrown)}\n`);
    this.complained = true;
  }
}
