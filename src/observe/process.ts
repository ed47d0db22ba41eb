import { type IntervalHistogram, monitorEventLoopDelay, performance } from "node:perf_hooks";
import { getHeapStatistics } from "node:v8";
import { droppedLogLines } from "../log/destinations.ts";
import type { ProcessFigures } from "./snapshot.ts";

const RESOLUTION_MS = 20;
const WINDOW_MS = 15_000;

/** Measures this process. Reading it changes nothing, so any number of scrapers and consoles may. */
export class ProcessProbe {
  private readonly delays: IntervalHistogram = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
  private readonly timer: NodeJS.Timeout;
  private earlierLagMs: number = 0;
  private lastResidentBytes: number = 0;

  constructor() {
    this.delays.enable();
    this.timer = setInterval(() => {
      this.earlierLagMs = this.lagMs();
      this.delays.reset();
    }, WINDOW_MS).unref();
  }

  read(): Pick<
    ProcessFigures,
    "cpuSeconds" | "residentBytes" | "heapBytes" | "busySeconds" | "lagSeconds" | "droppedLogLines"
  > {
    const { user, system } = process.cpuUsage();
    return {
      cpuSeconds: (user + system) / 1e6,
      residentBytes: this.residentBytes(),
      heapBytes: getHeapStatistics().used_heap_size,
      droppedLogLines: droppedLogLines(),
      busySeconds: performance.eventLoopUtilization().active / 1000,
      lagSeconds: Math.max(this.earlierLagMs, this.lagMs()) / 1000,
    };
  }

  stop(): void {
    clearInterval(this.timer);
    this.delays.disable();
  }

  private residentBytes(): number {
    try {
      this.lastResidentBytes = process.memoryUsage.rss();
    } catch {
      // Linux tells it in a file, for which there may be no descriptor.
    }
    return this.lastResidentBytes;
  }

  /** The histogram holds the time between two ticks of its timer, not how late they were. */
  private lagMs(): number {
    return Math.max(0, this.delays.percentile(99) / 1e6 - RESOLUTION_MS);
  }
}
