import type { Address, Log } from "../../codecs/core/index.ts";

export interface Instance {
  readonly address: Address;
  /** The instance's share of the calls; 1 unless given. With 0 it gets none. */
  readonly weight?: number;
  /** What calls are filtered by. If no instance of a list has this, the filters do not apply. */
  readonly metadata?: Readonly<Record<string, string>>;
  /** False if the registry takes the instance to be down. */
  readonly healthy?: boolean;
  /** The instance gets calls only while none with a lower number can; 0 unless given. */
  readonly priority?: number;
  /** The name that its address was resolved from, for TLS and the Host header. */
  readonly hostName?: string;
}

/** What a target asks for. */
export interface Lookup<Settings = unknown> {
  /** What follows the scheme, as `trpc.a.b.C` in `etcd://trpc.a.b.C`. */
  readonly service: string;
  /** The client's namespace, or empty if the configuration names none. */
  readonly namespace: string;
  /** The port for an address that has none, where the client's protocol has a usual one. */
  readonly defaultPort: number | undefined;
  /** What the framework file has under `plugins.selector.<name>`, with every scalar as text. */
  readonly settings: Settings;
}

/** Turns the targets of one scheme into instances. Filtering, balancing, breakers and retries come on top. */
export interface Selector<Settings = unknown> {
  /** The scheme, in lower case. */
  readonly name: string;
  /** Runs at load, and opens nothing. What it throws is shown at the target, whose calls then fail with 131. */
  check?(lookup: Lookup<Settings>): void;
  /** What an empty list means, for the error of a call that finds no instance. */
  whyEmpty?(lookup: Lookup<Settings>): string;
  /**
   * A list that never changes; or the whole list now and again after each change, until `signal` aborts.
   * If that throws, the last list goes on serving, and this is called again after a pause.
   */
  instances(
    lookup: Lookup<Settings>,
    signal: AbortSignal,
    log: Log,
  ): readonly Instance[] | AsyncIterable<readonly Instance[]>;
}
