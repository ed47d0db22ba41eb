/** The gateway's entry for one listener in one registry. */
export interface RegistryEntry {
  /** Registers, and keeps the entry alive until the signal aborts. It throws when that fails, and is then run again. */
  register(signal: AbortSignal, registered: () => void): Promise<void>;
  deregister(signal: AbortSignal): Promise<unknown>;
}
