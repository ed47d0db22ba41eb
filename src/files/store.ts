/** One value that many gateways share. */
export interface Store {
  /** Equal for stores that are reached in the same way. The id may contain a password. */
  readonly id: string;
  read(): Promise<Buffer>;
  /** Writes `next`, unless the value is no longer `expected`. Resolves with whether it wrote. */
  replace(expected: Buffer, next: Buffer): Promise<boolean>;
  /** Yields the value now and after each change, until it fails or the signal aborts. */
  follow(signal: AbortSignal): AsyncIterable<Buffer>;
}
