import { z } from "zod";
import { type Log, UNIX_SOCKET } from "../../../codecs/core/index.ts";
import type { Instance, Lookup, Selector } from "../../api/selector.ts";
import { retryWithBackoff } from "../backoff.ts";

const MAX_INSTANCES = 10_000;
/** Calls wait this long at most for a selector's first list. */
const FIRST_LIST_MS = 5000;

/** Each list is checked against this, since users' selectors are plain JavaScript. */
const instanceList: z.ZodType<Instance[]> = z
  .array(
    z.object({
      address: z.object({ host: z.string().min(1), port: z.int().min(UNIX_SOCKET).max(65_535) }),
      weight: z.number().min(0).optional(),
      metadata: z.record(z.string(), z.string()).optional(),
      healthy: z.boolean().optional(),
      priority: z.number().optional(),
      hostName: z.string().optional(),
    }),
  )
  .max(MAX_INSTANCES);

/** The latest instances of one target. They stay while its selector fails. */
export class EndpointWatcher {
  instances: readonly Instance[] = [];
  /** Why the selector last failed, unless it has answered since. */
  failure: string | undefined = undefined;
  /** Set until the selector has first answered or failed. */
  pending: Promise<void> | undefined;
  readonly listeners: Set<() => void> = new Set();
  private readonly target: string;
  private readonly log: Log;
  private readonly stopper: AbortController = new AbortController();
  private settle: () => void = () => undefined;
  private fingerprint: string = "";

  constructor(selector: Selector, lookup: Lookup, log: Log) {
    const { signal } = this.stopper;
    this.target = `${selector.name}://${lookup.service}`;
    this.log = log;
    this.pending = new Promise((resolve) => {
      const timer = setTimeout(() => this.failed(`no answer in ${FIRST_LIST_MS} ms`, true), FIRST_LIST_MS).unref();
      this.settle = (): void => {
        clearTimeout(timer);
        this.pending = undefined;
        resolve();
      };
    });
    const follow = async (succeeded: () => void): Promise<void> => {
      const lists = selector.instances(lookup, signal, log);
      // A fixed list is taken before anything is awaited, so no call ever waits for one.
      if (!(Symbol.asyncIterator in lists)) return this.take(lists);
      for await (const list of lists) {
        if (signal.aborted) return;
        const before = this.instances;
        this.take(list);
        succeeded();
        if (before !== this.instances) log.info({ target: this.target, instances: list.length }, "found instances");
      }
    };
    void retryWithBackoff(signal, follow, (failure, isFirstFailure) => this.failed(failure, isFirstFailure));
  }

  close(): void {
    this.stopper.abort();
    this.settle();
  }

  private take(list: unknown): void {
    const { data: instances, error } = instanceList.safeParse(list);
    if (instances === undefined) {
      const [issue] = error.issues;
      throw new Error(`the selector's list of instances is not valid at [${issue?.path.join(".")}]: ${issue?.message}`);
    }
    if (this.failure !== undefined) this.log.info({ target: this.target }, "the selector answers again");
    this.failure = undefined;
    const fingerprint = JSON.stringify(instances);
    if (fingerprint !== this.fingerprint) {
      this.fingerprint = fingerprint;
      this.instances = instances;
      for (const listener of this.listeners) listener();
    }
    this.settle();
  }

  private failed(failure: string, isFirstFailure: boolean): void {
    this.failure = failure;
    this.settle();
    if (!isFirstFailure) return;
    const fields = { target: this.target, instances: this.instances.length };
    this.log.warn(fields, `cannot look up instances, so the last known ones stay: ${failure}`);
  }
}
