/** Has bytes for a socket. `flush` must not throw. */
export interface Flushable {
  flush(): void;
}

let waiting: Flushable[] = [];

/**
 * Puts a write off until the event loop has read all that has arrived. Writes that follow each other wake their peers
 * less often than writes between reads, and keep the kernel's code in the processor's cache.
 */
export function flushAtEndOfTurn(flushable: Flushable): void {
  if (waiting.push(flushable) === 1) setImmediate(flushAll);
}

/** Writes all that waits, as must be done before a socket is destroyed with a response due on it. */
export function flushAll(): void {
  const all = waiting;
  waiting = [];
  for (const flushable of all) flushable.flush();
}
