import type { Readable } from "node:stream";
import type { Log } from "../../codecs/core/index.ts";
import { lazy } from "../../codecs/util/index.ts";
import { LogBuffer, type LogSink, type LossListener } from "./buffer.ts";
import { FILE_INTERVAL_MS } from "./descriptor.ts";
import { type FileSettings, RotatingFile } from "./rotating-file.ts";
import { StandardStream } from "./standard-stream.ts";

/** The places that this process logs to, each with one buffer, however many logs share it. */

/** Lines for one file, from a worker. */
export interface LogBatch {
  readonly settings: FileSettings;
  readonly bytes: Buffer;
}

/** How long a gateway that closes waits for a log that takes nothing, and for one that takes its last lines slowly. */
const FLUSH_MS = { stalled: 1000, longest: 4000 } as const;
/** A worker's output is passed on in whole lines, unless one grows longer than this. */
const LONGEST_RELAYED_LINE: number = 2 ** 20;
const LINE_FEED = 0x0a;

const buffers: LogBuffer[] = [];
/** A file has one writer on the machine, since two would roll it from under each other. */
const files: Map<string, { readonly buffer: LogBuffer; readonly file: RotatingFile | undefined }> = new Map();
let sendToMain: ((batch: LogBatch) => Promise<void>) | undefined;
let lossLog: Log | undefined;

const losses: LossListener = {
  onLoss({ name }: LogSink, cause: string): void {
    if (name !== "stderr") complain(`cannot write the log ${name}, so lines are dropped: ${cause}`);
  },
  onRecovery({ name }: LogSink, lines: number, cause: string): void {
    lossLog?.warn({ log: name, lines }, `log lines were dropped: ${cause}`);
  },
};

export const standardOutput: () => LogBuffer = lazy(() => bufferFor(new StandardStream("stdout")));
export const standardError: () => LogBuffer = lazy(() => bufferFor(new StandardStream("stderr")));

/** With `opensNow`, this throws if the file cannot be opened. Otherwise that only costs lines, until it can be. */
export function logFile(settings: FileSettings, opensNow: boolean = false): LogBuffer {
  const key = JSON.stringify(settings);
  let entry = files.get(key);
  if (entry === undefined) {
    const file = sendToMain === undefined ? new RotatingFile(settings, complain) : undefined;
    entry = { buffer: bufferFor(file ?? mainProcess(settings)), file };
    files.set(key, entry);
  }
  if (opensNow) entry.file?.openNow();
  return entry.buffer;
}

/** From now on, the lines for files go to `send`, and this process opens no log file. */
export function forwardLogFiles(send: (batch: LogBatch) => Promise<void>): void {
  sendToMain = send;
}

/** Passes on what a worker prints. It is always read, so a worker never waits, and no two workers' lines are mixed. */
export function relayLines(source: Readable, destination: () => LogBuffer): void {
  let begun: Buffer = Buffer.alloc(0);
  const endLine = (): void => {
    if (begun.length > 0) destination().write(Buffer.concat([begun, Buffer.of(LINE_FEED)]));
    begun = Buffer.alloc(0);
  };
  source.on("data", (chunk: Buffer) => {
    const bytes = begun.length === 0 ? chunk : Buffer.concat([begun, chunk]);
    const end = bytes.lastIndexOf(LINE_FEED) + 1;
    if (end > 0) destination().write(bytes.subarray(0, end));
    begun = bytes.subarray(end);
    if (begun.length > LONGEST_RELAYED_LINE) endLine();
  });
  source.on("error", () => undefined).on("close", endLine);
}

/** Names the log that is told how many lines a destination has dropped, once that takes lines again. */
export function reportLossesTo(log: Log): void {
  lossLog = log;
}

export function droppedLogLines(): number {
  return buffers.reduce((sum, { droppedLines }) => sum + droppedLines, 0);
}

export async function flushLogs(): Promise<void> {
  await Promise.all(buffers.map((buffer) => buffer.flush(FLUSH_MS.stalled, FLUSH_MS.longest)));
}

function complain(text: string): void {
  standardError().write(`${text}\n`);
}

function bufferFor(sink: LogSink): LogBuffer {
  const buffer = new LogBuffer(sink, losses);
  if (buffers.push(buffer) === 1) process.on("exit", writeLastLines);
  return buffer;
}

/** Standard error goes last, since it is told what the others have lost. */
function writeLastLines(): void {
  const isError = ({ sink }: LogBuffer): boolean => sink.name === "stderr";
  for (const buffer of buffers.filter((each) => !isError(each))) {
    const lines = buffer.flushLast();
    if (lines > 0) complain(`the log ${buffer.sink.name} has lost ${lines} lines that it did not take before the exit`);
  }
  buffers.find(isError)?.flushLast();
}

function mainProcess(settings: FileSettings): LogSink {
  return {
    name: RotatingFile.pathOf(settings),
    intervalMs: FILE_INTERVAL_MS,
    async write(bytes: Buffer): Promise<number> {
      await sendToMain?.({ settings, bytes });
      return bytes.length;
    },
    writeLast(bytes: Buffer): number {
      void sendToMain?.({ settings, bytes });
      return bytes.length;
    },
  };
}
