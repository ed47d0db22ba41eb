import {
  close,
  constants,
  createReadStream,
  createWriteStream,
  fstat,
  fstatSync,
  mkdirSync,
  open,
  openSync,
} from "node:fs";
import { mkdir, readdir, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { createGzip } from "node:zlib";
import { messageOf } from "../../codecs/core/index.ts";
import type { LogWriterEntry } from "../config/keys.ts";
import type { LogSink } from "./buffer.ts";
import { FILE_INTERVAL_MS, writeInPool, writeNow } from "./descriptor.ts";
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
const LINE_FEED = 0x0a;
/** The path may be a named pipe or a terminal, on which a write must not wait for the reader. */
const FLAGS: number =
  constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK | constants.O_NOCTTY;

/** A log file that rolls over under tRPC-Go's names, which log collectors are set up for and no library gives. */
export class RotatingFile implements LogSink {
  readonly name: string;
  readonly intervalMs: number = FILE_INTERVAL_MS;
  private readonly settings: FileSettings;
  private readonly maxBytes: number;
  private readonly complain: (text: string) => void;
  private path: string;
  private descriptor: number | undefined = undefined;
  private size: number = 0;
  private isMidLine: boolean = false;
  private tidying: Promise<void> = Promise.resolve();

  static pathOf({ log_path: folder = "", filename }: FileSettings): string {
    return resolve(folder, filename || "trpc.log");
  }

  /** `complain` is told of a failure that costs no lines. */
  constructor(settings: FileSettings, complain: (text: string) => void) {
    this.settings = settings;
    this.complain = complain;
    this.name = RotatingFile.pathOf(settings);
    this.maxBytes = (settings.max_size || Number.POSITIVE_INFINITY) * 2 ** 20;
    this.path = this.pathAt(new Date());
  }

  /** Opens the file ahead of its first line, so that a wrong path stops the start. */
  openNow(): void {
    try {
      mkdirSync(dirname(this.name), { recursive: true });
      this.descriptor ??= openSync(this.path, FLAGS);
      this.size = fstatSync(this.descriptor).size;
    } catch (thrown) {
      // A named pipe's reader may start later.
      if (Object(thrown).code !== "ENXIO") throw thrown;
    }
  }

  /** Takes the lines up to the one that fills the file. One write must end before the next begins. */
  async write(bytes: Buffer): Promise<number> {
    try {
      const now = new Date();
      if (!this.isMidLine && (this.size >= this.maxBytes || this.pathAt(now) !== this.path)) await this.roll(now);
      this.descriptor ??= await this.open();
      const room = Math.max(0, this.maxBytes - this.size - 1);
      const end = room < bytes.length ? bytes.indexOf(LINE_FEED, room) + 1 : 0;
      const count = await writeInPool(this.descriptor, end > 0 ? bytes.subarray(0, end) : bytes);
      this.size += count;
      if (count > 0) this.isMidLine = bytes[count - 1] !== LINE_FEED;
      return count;
    } catch (thrown) {
      // A file that is removed to make room frees none while it is open.
      this.close();
      throw thrown;
    }
  }

  writeLast(bytes: Buffer): number {
    this.openNow();
    return this.descriptor === undefined ? 0 : writeNow(this.descriptor, bytes);
  }

  private pathAt(time: Date): string {
    const { roll_type: type, time_unit: unit = "day" } = this.settings;
    return type === "time" ? this.name + formatTime(time, SUFFIX_LAYOUTS[unit]) : this.name;
  }

  private async open(): Promise<number> {
    await mkdir(dirname(this.name), { recursive: true });
    this.descriptor = await promisify(open)(this.path, FLAGS);
    this.size = (await promisify(fstat)(this.descriptor)).size;
    return this.descriptor;
  }

  private close(): void {
    if (this.descriptor !== undefined) close(this.descriptor, () => undefined);
    this.descriptor = undefined;
  }

  private async roll(now: Date): Promise<void> {
    this.close();
    if (this.size >= this.maxBytes) {
      const isFile = await stat(this.path).then(
        (stats) => stats.isFile(),
        () => false,
      );
      if (isFile) await rename(this.path, `${this.path}.bk-${formatTime(now, "20060102-150405.00000")}`);
    }
    this.path = this.pathAt(now);
    this.size = 0;
    this.tidying = this.tidying
      .then(() => this.tidy())
      .catch((thrown: unknown) => this.complain(`cannot tidy the old files of ${this.name}: ${messageOf(thrown)}`));
  }

  private async tidy(): Promise<void> {
    const { max_age: days, max_backups: most, compress } = this.settings;
    const [folder, name] = [dirname(this.name), basename(this.name)];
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
}
