import type { DestinationStream } from "pino";
import { type FileSettings, RotatingFile } from "./rotating-file.ts";

/** Lines for one file, from a worker. */
export interface LogBatch {
  readonly settings: FileSettings;
  readonly text: string;
}

/** A file has one writer on the machine, since two would roll it from under each other. */
const writers: Map<string, DestinationStream> = new Map();
let open = (settings: FileSettings): DestinationStream => new RotatingFile(settings);

/** The writer of a log file. Throws if the file cannot be opened. */
export function logFile(settings: FileSettings): DestinationStream {
  const key = JSON.stringify(settings);
  const writer = writers.get(key) ?? open(settings);
  writers.set(key, writer);
  return writer;
}

/** From now on, the lines of each turn of the event loop go to `send`, and this process opens no log file. */
export function forwardLogFiles(send: (batch: LogBatch) => void): void {
  open = (settings) => {
    let text = "";
    const flush = (): void => {
      send({ settings, text });
      text = "";
    };
    return {
      write(line: string): void {
        if (text === "") setImmediate(flush);
        text += line;
      },
    };
  };
}
