/** The options on watermarks that any table takes, as in Flink. */
import { OptionReader } from "../../../core/option-reader.ts";
import type { Options } from "./connector.ts";
import { durationOption } from "./options.ts";

export const WATERMARK_PREFIX = "scan.watermark.";

/** Checks them all, and returns the table's own idle timeout. 0 means that it is never idle, whatever the job says. */
export function readWatermarkOptions(table: OptionReader): number | undefined {
  const options = table.under(WATERMARK_PREFIX);
  const hasEmitStrategy = options.choice("emit.strategy", ["on-periodic", "on-event"]) !== undefined;
  if (hasEmitStrategy) {
    const reason = "the watermark moves whenever all that the source holds has been read";
    options.warnings.push(`The option '${options.fullName("emit.strategy")}' has no effect: ${reason}.`);
  }
  const alignment = ["group", "max-drift", "update-interval"].map((name) => `alignment.${name}`);
  options.ignore(alignment, "no source is paused, as no row is late for having been read ahead");
  return durationOption(options, "idle-timeout");
}

export function idleTimeoutOf(options: Options, jobsTimeoutMs: number | null): number | undefined {
  const timeoutMs = readWatermarkOptions(new OptionReader(options)) ?? jobsTimeoutMs ?? undefined;
  return timeoutMs === 0 ? Infinity : timeoutMs;
}
