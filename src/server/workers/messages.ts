import type { Address } from "../../../codecs/core/index.ts";
import type { ListenerEntry } from "../../config/keys.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import type { Findings } from "../../files/inputs.ts";
import type { LogBatch } from "../../log/destinations.ts";
import type { Snapshot } from "../../observe/snapshot.ts";
import type { FeedRequest } from "./feed-link.ts";

/** What the main process and a worker say to each other. */

/** Set in a worker's environment, to its number. */
export const WORKER_VARIABLE = "TRPC_BRIDGE_WORKER";

/** A listener's plan as plain data, with its front's name. */
export type SentListener = Omit<ListenerPlan, "front" | "formats" | "profile" | "entry"> & {
  readonly front: string;
  readonly entry: ListenerEntry;
};

/** What a worker starts from. */
export interface WorkerBootstrap {
  /** What the configuration in force was loaded from. A worker takes these over what may since have been saved. */
  readonly findings: Findings;
  /**
   * The listeners of the other workers, for one that joins them, since a reload may have changed the configuration's
   * and not theirs.
   */
  readonly listeners: readonly SentListener[] | undefined;
  /** The sources that the main process feeds. One that is older than its workers may lack some, or all. */
  readonly sources?: readonly string[];
}

/** How the findings of a reload differ from those in force. */
export interface FindingChanges {
  readonly changed: Findings;
  readonly removed: readonly string[];
}

/** Each `prepare` is followed by one `commit` or `abort`, before the next. */
export type WorkerCommand =
  | { readonly kind: "prepare"; readonly changes: FindingChanges }
  | { readonly kind: "commit" }
  | { readonly kind: "abort" }
  | { readonly kind: "snapshot" }
  | { readonly kind: "awaited" }
  | { readonly kind: "level"; readonly writer: number; readonly level: string }
  | { readonly kind: "close"; readonly waitMs: number }
  | { readonly kind: "exit" };

export interface WorkerRequest {
  readonly id: number;
  readonly command: WorkerCommand;
}

export interface CommandResult {
  readonly failure?: string;
  readonly compiledFiles?: number;
  readonly snapshot?: Snapshot;
  readonly awaited?: readonly string[];
}

/** The answer to `online` is a `WorkerBootstrap`; all else that a worker is sent is a `WorkerRequest` or a `FeedUpdate`. */
export type WorkerReport =
  | { readonly kind: "online" }
  | { readonly kind: "started"; readonly addresses: readonly Address[] }
  | { readonly kind: "failed"; readonly message: string }
  | { readonly kind: "done"; readonly id: number; readonly result: CommandResult }
  | FeedRequest
  | { readonly kind: "signalled" }
  | { readonly kind: "log"; readonly batch: LogBatch };
