import type { ClientPlan } from "../config/clients.ts";
import type { Configuration } from "../config/configuration.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import { ConcurrencyLimiter } from "./concurrency-limiter.ts";

const DEFAULT_MAX_CALLS = 20_000;
const DEFAULT_MAX_PENDING_BYTES: number = 256 * 2 ** 20;

interface LimitSources {
  readonly configuration: Pick<Configuration, "server">;
  readonly listeners: readonly ListenerPlan[];
  readonly clients: ReadonlyMap<string, ClientPlan>;
}

/** The limits on load. They outlive reloads, since the calls that they count do. */
export class Admission {
  readonly gateway: ConcurrencyLimiter = new ConcurrencyLimiter("the gateway", "the server");
  private clients: Map<string, ConcurrencyLimiter> = new Map();

  /** Undefined for a client with no limits. */
  limiterOf(client: string): ConcurrencyLimiter | undefined {
    return this.clients.get(client);
  }

  adopt({ configuration: { server }, listeners, clients }: LimitSources): void {
    const largestRequests = listeners.map(({ options }) => 2 * options.maxRequestBytes);
    this.gateway.maxCalls = server?.max_calls ?? DEFAULT_MAX_CALLS;
    this.gateway.maxBytes = server?.max_pending_bytes ?? Math.max(DEFAULT_MAX_PENDING_BYTES, ...largestRequests);
    const earlier = this.clients;
    this.clients = new Map();
    for (const { name, entry } of clients.values()) {
      if (entry.max_calls === undefined && entry.max_pending_bytes === undefined) continue;
      const limiter = earlier.get(name) ?? new ConcurrencyLimiter("the backend", `the client ${name}`);
      limiter.maxCalls = entry.max_calls ?? Number.POSITIVE_INFINITY;
      limiter.maxBytes = entry.max_pending_bytes ?? Number.POSITIVE_INFINITY;
      this.clients.set(name, limiter);
    }
  }
}
