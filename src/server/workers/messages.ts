import type { Address } from "../../../codecs/protocol.ts";
import type { ListenerEntry } from "../../config/keys.ts";
import type { ListenerPlan } from "../../config/listeners.ts";
import type { LogBatch } from "../../log/files.ts";
import type { Snapshot } from "../../observe/snapshot.ts";

/** What the main process and a worker say to each other. */

/** Set in a worker's environment, to its number. */
export const WORKER_VARIABLE = "TRPC_BRIDGE_WORKER";

/** The texts of the configuration in force, by file. A worker takes these over what may since have been saved. */
export type Texts = ReadonlyMap<string, string>;

/** A listener's plan as plain data, with its front's name. */
export type SentListener = Omit<ListenerPlan, "front" | "formats" | "profile" | "entry"> & {
  readonly front: string;
  readonly entry: ListenerEntry;
};

export interface Briefing {
  readonly texts: Texts;
  /** For a worker that joins others: theirs, which a reload may have left behind the texts. */
  readonly listeners: readonly SentListener[] | undefined;
}

export type Order =
  | { readonly kind: "reload"; readonly texts: Texts }
  | { readonly kind: "snapshot" }
  | { readonly kind: "level"; readonly writer: number; readonly level: string }
  | { readonly kind: "close"; readonly waitMs: number }
  | { readonly kind: "exit" };

export interface Request {
  readonly id: number;
  readonly order: Order;
}

export interface Result {
  readonly failure?: string;
  readonly snapshot?: Snapshot;
}

/** The answer to `born` is a `Briefing`; all else that a worker is sent is a `Request`. */
export type Report =
  | { readonly kind: "born" }
  | { readonly kind: "started"; readonly addresses: readonly Address[] }
  | { readonly kind: "failed"; readonly message: string }
  | { readonly kind: "done"; readonly id: number; readonly result: Result }
  | { readonly kind: "signalled" }
  | { readonly kind: "log"; readonly batch: LogBatch };
