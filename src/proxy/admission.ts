import { MemoryBudget } from "../../codecs/core/index.ts";
import type { ClientPlan } from "../config/clients.ts";
import type { Configuration } from "../config/configuration.ts";
import type { ListenerPlan } from "../config/listeners.ts";
import type { OperationsPlan } from "../config/operations.ts";
import { ConcurrencyLimiter } from "./concurrency-limiter.ts";
import { containerBytes, defaultMemoryLimit } from "./memory-limit.ts";

const DEFAULT_MAX_CALLS = 20_000;

interface LimitSources {
  readonly configuration: Pick<Configuration, "server">;
  readonly listeners: readonly ListenerPlan[];
  readonly operations: Pick<OperationsPlan, "workers">;
  readonly clients: ReadonlyMap<string, ClientPlan>;
}

/** The limits on load. They outlive reloads, since the calls that they count do. */
export class Admission {
  readonly gateway: ConcurrencyLimiter = new ConcurrencyLimiter("the gateway", "the server");
  readonly memory: MemoryBudget = new MemoryBudget();
  /** Whether some of the gateway's places are kept from any one client, for the others. */
  keepsPlaces: boolean = false;
  private clients: Map<string, ConcurrencyLimiter> = new Map();

  /** Undefined for a client with no limits. */
  limiterOf(client: string): ConcurrencyLimiter | undefined {
    return this.clients.get(client);
  }

  adopt({ configuration: { server }, listeners, clients, operations }: LimitSources): void {
    const largestRequest = Math.max(0, ...listeners.map(({ options }) => options.maxRequestBytes));
    this.gateway.maxCalls = server?.max_calls ?? DEFAULT_MAX_CALLS;
    this.gateway.maxBytes = server?.max_pending_bytes ?? Number.POSITIVE_INFINITY;
    this.memory.limit =
      server?.max_pending_bytes ?? defaultMemoryLimit(containerBytes(), operations.workers, largestRequest);
    this.keepsPlaces = server?.max_calls === undefined && clients.size > 1;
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
