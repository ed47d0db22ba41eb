import { type Log, type MemoryBudget, shedder } from "../../codecs/core/index.ts";
import type { OperationsPlan, TracingPlan } from "../config/operations.ts";
import type { InstanceHealth } from "../upstream/cluster/cluster-manager.ts";
import type { LimitFigures } from "../upstream/overload/adaptive-limiter.ts";
import { ProcessProbe } from "./process.ts";
import type { Snapshot } from "./snapshot.ts";
import type { Tracing } from "./tracing.ts";
import { TrafficCounters } from "./traffic.ts";

/** All that one process measures. */
export class Observer {
  readonly traffic: TrafficCounters = new TrafficCounters();
  tracing: Tracing | undefined = undefined;
  private readonly probe: ProcessProbe = new ProcessProbe();
  private readonly worker: string;

  /** Makes an observer, unless nobody could see what it measured. */
  static of({ admin, tracing }: OperationsPlan, worker: string): Observer | undefined {
    return admin === undefined && tracing === undefined ? undefined : new Observer(worker);
  }

  private constructor(worker: string) {
    this.worker = worker;
  }

  /** Loads OpenTelemetry, which a gateway that does not trace is spared. */
  async startTracing(plan: TracingPlan, log: Log): Promise<void> {
    this.tracing = new (await import("./tracing.ts")).Tracing(plan, log);
  }

  snapshot(
    { gateway, memory }: { readonly gateway: { readonly calls: number }; readonly memory: MemoryBudget },
    instances: readonly InstanceHealth[],
    limits: readonly LimitFigures[],
  ): Snapshot {
    const figures = {
      ...this.probe.read(),
      worker: this.worker,
      waitingCalls: gateway.calls,
      pendingBytes: memory.used,
      maxPendingBytes: memory.limit,
      memoryRefusals: memory.refusals,
      shedCalls: shedder.shedCalls,
      limits,
    };
    return { ...this.traffic.snapshot(), instances, processes: [{ ...figures, connections: new Map() }] };
  }

  async close(): Promise<void> {
    this.probe.stop();
    await this.tracing?.close();
  }
}
