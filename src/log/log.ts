import { createRequire } from "node:module";
import { type DestinationStream, type Level, pino, type StreamEntry } from "pino";
import { type Log, messageOf } from "../../codecs/core/index.ts";
import type { Located } from "../config/document.ts";
import type { LogWriterEntry } from "../config/keys.ts";
import { badConfiguration, formatPlace } from "../files/problems.ts";
import { logFile } from "./files.ts";
import { formatTime } from "./time-layout.ts";

const LEVELS: readonly Level[] = ["debug", "info", "warn", "error", "fatal"];
export const LOG_LEVELS: readonly string[] = LEVELS;

export interface AdjustableLog extends Log {
  /** Of each writer. */
  readonly levels: readonly string[];
  setLevel(writer: number, level: string): void;
}

type Formatter = (line: string) => string;

/** With no writers: the console, readable on a terminal and JSON lines otherwise. `level` overrides every writer's. */
export function createLog(writers: readonly Located<LogWriterEntry>[], level: string | undefined): AdjustableLog {
  const levelOf = (written: string): Level => asLevel(level ?? written);
  const streams: StreamEntry[] =
    writers.length === 0
      ? [
          {
            level: levelOf("info"),
            stream: formatted(consoleStream(), process.stdout.isTTY ? readable({ enable_color: true }) : undefined),
          },
        ]
      : writers.map((writer) => ({ level: levelOf(writer.level ?? "debug"), stream: streamOf(writer) }));
  const levels: string[] = streams.map((stream) => stream.level ?? "info");
  const options = {
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string): object => ({ level: label }) },
  };
  const newLogger = (): Log =>
    pino(
      { ...options, level: LOG_LEVELS.find((each) => levels.includes(each)) },
      pino.multistream(streams.map(({ stream }, index) => ({ stream, level: asLevel(levels[index]) }))),
    );
  let logger = newLogger();
  return {
    levels,
    debug: (fields, message) => logger.debug(fields, message),
    info: (fields, message) => logger.info(fields, message),
    warn: (fields, message) => logger.warn(fields, message),
    error: (fields, message) => logger.error(fields, message),
    setLevel(writer: number, wanted: string): void {
      levels[writer] = wanted;
      logger = newLogger();
    },
  };
}

/** `trace` counts as `debug`. */
function asLevel(name: string | undefined): Level {
  return LEVELS.find((each) => each === name) ?? "debug";
}

function consoleStream(): DestinationStream {
  return pino.destination({ fd: 1, sync: true });
}

function streamOf(writer: Located<LogWriterEntry>): DestinationStream {
  const formatter = writer.formatter === "json" ? renamed(writer) : readable(writer);
  try {
    return formatted(writer.writer === "file" ? logFile(writer.writer_config ?? {}) : consoleStream(), formatter);
  } catch (thrown) {
    throw badConfiguration(
      `${formatPlace(writer.at.in("writer_config"))}: cannot open the log file: ${messageOf(thrown)}`,
    );
  }
}

function formatted(destination: DestinationStream, formatter: Formatter | undefined): DestinationStream {
  return formatter === undefined ? destination : { write: (line) => destination.write(formatter(line)) };
}

/** JSON with tRPC-Go's field names. */
function renamed({ formatter_config: keys = {} }: LogWriterEntry): Formatter {
  return (line) => {
    const { time, level, msg, ...fields } = JSON.parse(line);
    const own = {
      [keys.level_key || "L"]: level.toUpperCase(),
      [keys.time_key || "T"]: formatTime(new Date(time), keys.time_fmt),
      [keys.message_key || "M"]: msg,
    };
    return `${JSON.stringify({ ...own, ...fields })}\n`;
  };
}

function readable({ enable_color: colorize = false, formatter_config: keys }: Partial<LogWriterEntry>): Formatter {
  const { prettyFactory }: typeof import("pino-pretty") = createRequire(import.meta.url)("pino-pretty");
  return prettyFactory({
    colorize,
    singleLine: true,
    translateTime: false,
    customPrettifiers: { time: (time) => String(formatTime(new Date(String(time)), keys?.time_fmt)) },
    // A caller's text must neither pass for a line of ours nor steer the terminal.
    messageFormat: (entry, key) =>
      String(entry[key]).replace(/\p{Cc}/gu, (char) => (char === "\n" ? "\n    " : "\uFFFD")),
  });
}
