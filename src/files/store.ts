/** One value that many gateways share. */
export interface Store {
  /** The same for stores that are reached in the same way. It may hold a password. */
  readonly id: string;
  read(): Promise<Buffer>;
  /** False if it no longer holds `expected`, and so was left alone. */
  replace(expected: Buffer, next: Buffer): Promise<boolean>;
  /** Yields the value now and after each change, until it fails or the signal aborts. */
  follow(signal: AbortSignal): AsyncIterable<Buffer>;
}
