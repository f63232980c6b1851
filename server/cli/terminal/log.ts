/** The server's log, on standard error. */
import type { Log, LogFields } from "../../../runtime/engine.ts";
import { printableLines, report } from "./terminal.ts";

export const LOG_FORMATS = ["text", "json"] as const;

export interface ServerLog {
  readonly log: Log;
  readonly logRequest: (fields: LogFields) => void;
}

export async function openLog(format: (typeof LOG_FORMATS)[number]): Promise<ServerLog> {
  if (format === "text") {
    const stamped = (message: string): string => `${new Date().toISOString()} ${message}`;
    return {
      log: (level, message) => report(level, stamped(message)),
      logRequest: (fields) => console.error(`info: ${printableLines(stamped(Object.values(fields).join(" ")))}`),
    };
  }
  const { pino } = await import("pino");
  const logger = pino(
    { base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    process.stderr,
  );
  return {
    log: (level, message, fields = {}) => logger[level === "warning" ? "warn" : level](fields, "%s", message),
    logRequest: (fields) => logger.info(fields, "request"),
  };
}
