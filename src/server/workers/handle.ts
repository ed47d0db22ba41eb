import type { ChildProcess } from "node:child_process";
import cluster, { type Worker } from "node:cluster";
import { type Address, type Log, messageOf } from "../../../codecs/core/index.ts";
import { guardHandoffs } from "../../../codecs/transport/index.ts";
import { badConfiguration } from "../../files/problems.ts";
import { logFile, relayLines, standardError, standardOutput } from "../../log/destinations.ts";
import { TERMINAL_VARIABLE } from "../../log/log.ts";
import type { Snapshot } from "../../observe/snapshot.ts";
import { FeedServer } from "./feed-link.ts";
import {
  type CommandResult,
  WORKER_VARIABLE,
  type WorkerBootstrap,
  type WorkerCommand,
  type WorkerReport,
  type WorkerRequest,
} from "./messages.ts";

/**
 * Once glibc has freed one large block, it puts the next ones in its heap, which it can give back only from the top.
 * With these, each block of 1 MiB or more goes back when it is freed. They can be set only before a process starts.
 */
const ALLOCATOR_SETTINGS = { MALLOC_MMAP_THRESHOLD_: "1048576", MALLOC_TRIM_THRESHOLD_: "16777216" } as const;

const START_TIMEOUT_MS = 60_000;
/** The time allowed for what a worker does once its calls have ended, such as sending its last spans. */
const EXIT_MARGIN_MS = 5000;
/** A process that a module has started may hold a worker's output open, which must not hide that the worker has ended. */
const LAST_OUTPUT_MS = 500;

/** One worker process, as the main one sees it. */
export class WorkerHandle {
  readonly number: number;
  /** Resolves with the addresses of the worker's listeners. */
  readonly started: Promise<readonly Address[]>;
  /** Resolves with the signal or the exit code that the worker ended with. */
  readonly ended: Promise<string>;
  state: "starting" | "serving" | "draining" | "ended" = "starting";
  /** The latest snapshot that the worker has sent. */
  snapshot: Snapshot | undefined = undefined;
  private readonly worker: Worker;
  private readonly feeds: FeedServer;
  private readonly waiting: Map<number, (result?: CommandResult) => void> = new Map();
  private requests: number = 0;
  private draining: Promise<void> | undefined = undefined;

  constructor(number: number, bootstrap: WorkerBootstrap, log: Log, onSignalled: () => void) {
    const worker = cluster.fork({
      ...ALLOCATOR_SETTINGS,
      ...process.env,
      [WORKER_VARIABLE]: number,
      [TERMINAL_VARIABLE]: process.stdout.isTTY ? "1" : "",
    });
    guardHandoffs(worker.process);
    relayOutput(worker.process);
    this.number = number;
    this.worker = worker;
    this.feeds = new FeedServer((update) => worker.isConnected() && worker.send(update), log);
    this.ended = new Promise<string>((resolve) => {
      // Unlike "exit", "close" comes after the worker's last message, and also if the worker could not be started.
      worker.process.on("close", (code, signal) => resolve(signal ?? `exit code ${code}`));
    }).finally(() => this.onEnd());
    // An error here is such as a write to a worker that has just died, which `ended` is about to tell.
    worker.on("error", (error) => log.debug({ worker: number }, messageOf(error)));
    worker.on("message", (report: WorkerReport) =>
      report.kind === "signalled" ? onSignalled() : this.receive(report),
    );
    this.started = this.awaitStart(bootstrap);
  }

  get pid(): number | undefined {
    return this.worker.process.pid;
  }

  /** Whether the worker has been told to end. */
  get isRetired(): boolean {
    return this.draining !== undefined;
  }

  /** Sends a command, and resolves with its result; or with undefined if the worker ends, or takes too long. */
  async ask(command: WorkerCommand, timeoutMs: number): Promise<CommandResult | undefined> {
    // A worker takes no commands until it has started.
    await this.started.catch(() => undefined);
    if (this.state === "ended") return undefined;
    const id = this.requests++;
    return new Promise((resolve) => {
      const settle = (result?: CommandResult): void => {
        clearTimeout(timer);
        this.waiting.delete(id);
        resolve(result);
      };
      const timer = setTimeout(settle, timeoutMs).unref();
      this.waiting.set(id, settle);
      this.worker.send({ id, command } satisfies WorkerRequest);
    });
  }

  /**
   * Ends the worker once its calls have finished. A worker that has not begun to serve, or does not end in time, is
   * killed.
   */
  drain(waitMs: number, graceMs: number): Promise<void> {
    this.draining ??= this.drainNow(waitMs, graceMs);
    return this.draining;
  }

  private async drainNow(waitMs: number, graceMs: number): Promise<void> {
    const wasStarting = this.state === "starting";
    if (this.state !== "ended") this.state = "draining";
    const closed = !wasStarting && (await this.ask({ kind: "close", waitMs }, waitMs + graceMs + EXIT_MARGIN_MS));
    if (closed) {
      // Besides its last counters, this round trip brings back any connection that was dealt to it as it closed.
      await this.ask({ kind: "snapshot" }, EXIT_MARGIN_MS);
      await this.ask({ kind: "exit" }, EXIT_MARGIN_MS);
    }
    this.kill();
    await this.ended;
  }

  kill(): void {
    this.worker.process.kill("SIGKILL");
  }

  private awaitStart(bootstrap: WorkerBootstrap): Promise<readonly Address[]> {
    const timer = setTimeout(() => this.kill(), START_TIMEOUT_MS).unref();
    return new Promise<readonly Address[]>((resolve, reject) => {
      const look = (report: WorkerReport): void => {
        if (report.kind === "online") this.worker.send(bootstrap);
        if (report.kind === "failed") reject(badConfiguration(report.message));
        if (report.kind !== "started") return;
        if (this.state === "starting") this.state = "serving";
        this.worker.off("message", look);
        resolve(report.addresses);
      };
      this.worker.on("message", look);
      void this.ended.then((cause) => reject(badConfiguration(`a worker ended as it started, with ${cause}`)));
    }).finally(() => clearTimeout(timer));
  }

  private receive(report: WorkerReport): void {
    if (report.kind === "log") logFile(report.batch.settings).write(report.batch.bytes);
    else if (report.kind === "subscribe" || report.kind === "unsubscribe") this.feeds.receive(report);
    else if (report.kind === "done") {
      this.snapshot = report.result.snapshot ?? this.snapshot;
      this.waiting.get(report.id)?.(report.result);
    }
  }

  private onEnd(): void {
    this.state = "ended";
    this.feeds.close();
    for (const settle of this.waiting.values()) settle();
  }
}

/** A worker that could not be started, as for want of descriptors, has no streams. */
function relayOutput(child: ChildProcess): void {
  const { stdout, stderr } = child;
  if (!stdout || !stderr) return;
  relayLines(stdout, standardOutput);
  relayLines(stderr, standardError);
  child.once("exit", () => setTimeout(() => [stdout.destroy(), stderr.destroy()], LAST_OUTPUT_MS).unref());
}
