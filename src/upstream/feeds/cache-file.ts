import { createHash, randomUUID } from "node:crypto";
import { mkdir, open, readFile, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { z } from "zod";
import { type Log, messageOf } from "../../../codecs/core/index.ts";
import type { CacheSlot, Source } from "./source.ts";

const VERSION = 1;
const MAX_BYTES: number = 32 * 2 ** 20;

const envelope = z.object({ version: z.number(), identity: z.unknown(), savedAt: z.string(), value: z.unknown() });

/** All files are written one after another, so that hundreds of lists do not take every thread and descriptor. */
let lastWrite: Promise<void> = Promise.resolve();
/** The folders that have been reported as unwritable, and have not been written to since. */
const unwritable: Set<string> = new Set();

/** The last value of one query, on disk. Gateways may share a folder, since a file is only ever replaced whole. */
export class CacheFile<Value> {
  private readonly source: Pick<Source<unknown, Value>, "schema" | "isEmpty">;
  private readonly identity: readonly unknown[];
  private readonly file: string;
  private unsaved: Value | undefined = undefined;

  constructor(source: Pick<Source<unknown, Value>, "name" | "schema" | "isEmpty">, { folder, identity }: CacheSlot) {
    const digest = createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 32);
    this.source = source;
    this.identity = identity;
    this.file = join(folder, `${source.name}-${digest}.json`);
  }

  /** Undefined if there is no file, or it cannot be used. Never rejects. */
  async read(log: Log): Promise<Value | undefined> {
    const { file } = this;
    try {
      if ((await stat(file)).size > MAX_BYTES) throw new Error(`it is over the limit of ${MAX_BYTES} bytes`);
      const { value, savedAt } = this.parse(await readFile(file, "utf8"));
      log.warn({ file, savedAt }, "the registry has not answered, so what cache_dir has from it is used");
      return value;
    } catch (thrown) {
      if (Object(thrown).code !== "ENOENT") log.warn({ file }, `a file in cache_dir is ignored: ${messageOf(thrown)}`);
      return undefined;
    }
  }

  /** Of the values that come while others are being written, only the last is. */
  save(value: Value, log: Log): void {
    const isQueued = this.unsaved !== undefined;
    this.unsaved = value;
    if (!isQueued) lastWrite = lastWrite.then(() => this.flush(log));
  }

  private parse(text: string): { value: Value; savedAt: string } {
    const { data } = envelope.safeParse(JSON.parse(text));
    if (data !== undefined && data.version !== VERSION)
      throw new Error(`it is of version ${data.version}, and this gateway reads version ${VERSION}`);
    const isOwn = JSON.stringify(data?.identity) === JSON.stringify(this.identity);
    const value = isOwn ? this.source.schema.safeParse(data?.value).data : undefined;
    if (data === undefined || value === undefined) throw new Error("it does not hold what its name stands for");
    return { value, savedAt: data.savedAt };
  }

  private async flush(log: Log): Promise<void> {
    const { file, identity, unsaved: value } = this;
    const folder = dirname(file);
    this.unsaved = undefined;
    try {
      if (value === undefined || this.source.isEmpty(value)) return await rm(file, { force: true });
      await mkdir(folder, { recursive: true, mode: 0o700 });
      await replace(file, JSON.stringify({ version: VERSION, identity, savedAt: new Date().toISOString(), value }));
      unwritable.delete(folder);
    } catch (thrown) {
      if (!unwritable.has(folder)) log.warn({ folder }, `cannot write to cache_dir: ${messageOf(thrown)}`);
      unwritable.add(folder);
    }
  }
}

async function replace(file: string, text: string): Promise<void> {
  const draft = `${file}.${randomUUID()}.tmp`;
  try {
    const handle = await open(draft, "wx", 0o600);
    try {
      await handle.writeFile(text);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(draft, file);
  } catch (thrown) {
    await rm(draft, { force: true });
    throw thrown;
  }
}
