import type { OptionReader } from "../../../core/option-reader.ts";
import { parseByteSize, parseDuration } from "../../../core/units.ts";

export function durationOption(options: OptionReader, name: string): number | undefined {
  return options.parsed(name, "a duration such as '500 ms', '10 s' or '1 h'", parseDuration);
}

export function byteSizeOption(options: OptionReader, name: string): number | undefined {
  return options.parsed(name, "a size such as '512 kb' or '128 MB'", parseByteSize);
}

export function ignoreParallelism(options: OptionReader): void {
  options.ignore(["sink.parallelism"], "a job has one writer");
}
