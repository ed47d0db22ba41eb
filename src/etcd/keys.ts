import { Queue } from "../../codecs/util/index.ts";
import { base64, type EtcdSession, openEtcd } from "./session.ts";
import type { EtcdSettings } from "./settings.ts";

export interface Stored {
  readonly value: Buffer;
  /** The revision of the key's last change. */
  readonly revision: number;
}

/** One key; or, if it ends in a slash, all the keys that start with it. */
type Keys = string;

interface KeyValue {
  readonly key: string;
  readonly value: string;
  readonly revision: string;
}

interface WatchResponse {
  readonly canceled: boolean;
  readonly compactRevision: string;
  readonly cancelReason: string;
  readonly events: readonly { readonly kind: "PUT" | "DELETE"; readonly entry: KeyValue }[];
}

export async function readKeys(etcd: EtcdSession, keys: Keys): Promise<[Map<string, Stored>, revision: bigint]> {
  const { header, entries } = await etcd.call<{ header: { revision: string }; entries: KeyValue[] }>(
    "KV/Range",
    rangeOf(keys),
  );
  return [new Map(entries.map(pairOf)), BigInt(header.revision)];
}

/**
 * Yields what the keys hold, now and after each change: it reads them, and watches from the revision of that reading.
 * WatchResponse that come while the consumer is busy are joined. It ends only by throwing, and a new start then reads
 * afresh, which is right after a compaction, a restart and a restore from backup alike.
 */
export async function* followKeys(
  settings: EtcdSettings,
  keys: Keys,
  signal: AbortSignal,
): AsyncGenerator<ReadonlyMap<string, Stored>> {
  const etcd = await openEtcd(settings, signal);
  try {
    const [stored, revision] = await readKeys(etcd, keys);
    const versions = new Queue<typeof stored>(() => undefined);
    let failure: unknown;
    versions.push(stored);
    applyChanges(etcd, keys, revision + 1n, stored, () => versions.length === 0 && versions.push(stored)).catch(
      (thrown: unknown) => {
        failure = thrown;
        versions.close();
      },
    );
    yield* versions;
    throw failure;
  } finally {
    etcd.close();
  }
}

async function applyChanges(
  etcd: EtcdSession,
  keys: Keys,
  revision: bigint,
  stored: Map<string, Stored>,
  changed: () => void,
): Promise<never> {
  const start = { ...rangeOf(keys), revision: String(revision) };
  for await (const { canceled, compactRevision, cancelReason, events } of etcd.stream<WatchResponse>("Watch/Watch", {
    start,
  })) {
    if (compactRevision !== "0") throw new Error("etcd has compacted changes that the watch had not seen");
    if (canceled) throw new Error(`etcd cancelled the watch: ${cancelReason}`);
    for (const { kind, entry } of events) {
      const [key, value] = pairOf(entry);
      if (kind === "PUT") stored.set(key, value);
      else stored.delete(key);
    }
    if (events.length > 0) changed();
  }
  throw new Error("etcd ended the watch");
}

/** The range that etcd takes for these keys. A prefix ends at "0", the character after "/". */
function rangeOf(keys: Keys): { key: string; end: string } {
  return { key: base64(keys), end: keys.endsWith("/") ? base64(`${keys.slice(0, -1)}0`) : "" };
}

function pairOf({ key, value, revision }: KeyValue): [string, Stored] {
  return [Buffer.from(key, "base64").toString(), { value: Buffer.from(value, "base64"), revision: Number(revision) }];
}
