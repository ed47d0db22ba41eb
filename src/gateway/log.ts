import { createRequire } from "node:module";
import { type LoggerOptions, pino } from "pino";
import type { Log } from "../../codecs/protocol.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;

/** Readable on a terminal, and JSON lines anywhere else. */
export function createLog(level: string): Log {
  const options: LoggerOptions = {
    level,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label) => ({ level: label }) },
  };
  if (!process.stdout.isTTY) return pino(options);
  const pretty: typeof import("pino-pretty") = createRequire(import.meta.url)("pino-pretty");
  return pino(options, pretty.build({ sync: true, singleLine: true, translateTime: "SYS:HH:MM:ss.l" }));
}
