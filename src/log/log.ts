import { type DestinationStream, type Level, pino } from "pino";
import { type Log, messageOf } from "../../codecs/core/index.ts";
import { lazyPackage } from "../../codecs/util/index.ts";
import type { Located } from "../config/document.ts";
import type { LogWriterEntry } from "../config/keys.ts";
import { badConfiguration, formatPlace } from "../files/problems.ts";
import type { LogBuffer } from "./buffer.ts";
import { logFile, standardOutput } from "./destinations.ts";
import { joinRecords } from "./record-batch.ts";
import { formatTime } from "./time-layout.ts";

const LEVELS: readonly Level[] = ["debug", "info", "warn", "error", "fatal"];
export const LOG_LEVELS: readonly string[] = LEVELS;

export interface AdjustableLog extends Log {
  /** The level of each writer. */
  readonly levels: readonly string[];
  setLevel(writer: number, level: string): void;
  /** Writes many lines at `info` with one message and one time. `records` is what a `RecordSink` takes. */
  infoRecords(records: Buffer, message: string): void;
}

type Formatter = (line: string) => string;

interface Writer {
  readonly destination: LogBuffer;
  readonly formatter: Formatter | undefined;
}

/** Stands for a record's fields in a line that is formatted once for a whole batch. */
const PLACEHOLDER = '"@record":0';

/** Set in the environment of a worker whose output the main process passes on to a terminal. */
export const TERMINAL_VARIABLE = "TRPC_BRIDGE_TERMINAL";

const pinoPretty: () => typeof import("pino-pretty") = lazyPackage("pino-pretty");

/**
 * With no writers, the log goes to the console, readable on a terminal and as JSON otherwise. `level` overrides every
 * writer's. With `opensNow`, this throws if a file cannot be opened.
 */
export function createLog(
  writers: readonly Located<LogWriterEntry>[],
  level: string | undefined,
  opensNow: boolean = true,
): AdjustableLog {
  const levelOf = (written: string): Level => asLevel(level ?? written);
  const opened = writers.length === 0 ? [defaultWriter()] : writers.map((writer) => open(writer, opensNow));
  const levels: string[] =
    writers.length === 0 ? [levelOf("info")] : writers.map((each) => levelOf(each.level ?? "debug"));
  const options = {
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string): object => ({ level: label }) },
  };
  const newLogger = (): Log =>
    pino(
      { ...options, level: LOG_LEVELS.find((each) => levels.includes(each)) },
      pino.multistream(opened.map((writer, index) => ({ stream: streamOf(writer), level: asLevel(levels[index]) }))),
    );
  let logger = newLogger();
  return {
    levels,
    debug: (fields, message) => logger.debug(fields, message),
    info: (fields, message) => logger.info(fields, message),
    warn: (fields, message) => logger.warn(fields, message),
    error: (fields, message) => logger.error(fields, message),
    infoRecords(records: Buffer, message: string): void {
      const line = `{"level":"info","time":"${new Date().toISOString()}",${PLACEHOLDER},"msg":${JSON.stringify(message)}}\n`;
      for (const [index, { destination, formatter }] of opened.entries()) {
        if (LEVELS.indexOf(asLevel(levels[index])) > LEVELS.indexOf("info")) continue;
        const [start = "", end = ""] = (formatter?.(line) ?? line).split(PLACEHOLDER);
        destination.write(joinRecords(records, start, end));
      }
    },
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

function defaultWriter(): Writer {
  const isTerminal = process.stdout.isTTY || Boolean(process.env[TERMINAL_VARIABLE]);
  return { destination: standardOutput(), formatter: isTerminal ? readable({ enable_color: true }) : undefined };
}

function open(writer: Located<LogWriterEntry>, opensNow: boolean): Writer {
  const formatter = writer.formatter === "json" ? renamed(writer) : readable(writer);
  try {
    const destination = writer.writer === "file" ? logFile(writer.writer_config ?? {}, opensNow) : standardOutput();
    return { destination, formatter };
  } catch (thrown) {
    throw badConfiguration(
      `${formatPlace(writer.at.in("writer_config"))}: cannot open the log file: ${messageOf(thrown)}`,
    );
  }
}

function streamOf({ destination, formatter }: Writer): DestinationStream {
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
  return pinoPretty().prettyFactory({
    colorize,
    singleLine: true,
    translateTime: false,
    customPrettifiers: { time: (time) => String(formatTime(new Date(String(time)), keys?.time_fmt)) },
    // A caller's text must neither pass for a line of ours nor steer the terminal.
    messageFormat: (entry, key) =>
      String(entry[key]).replace(/\p{Cc}/gu, (char) => (char === "\n" ? "\n    " : "\uFFFD")),
  });
}
