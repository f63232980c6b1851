import type { OptionReader } from "../../core/formats/option-reader.ts";
import { parseDuration } from "../../core/types/duration.ts";

export function durationOption(options: OptionReader, name: string): number | undefined {
  return options.parsed(name, "a duration such as '500 ms', '10 s' or '1 h'", parseDuration);
}

const SIZE_UNITS = ["b bytes", "k kb kibibytes", "m mb mebibytes", "g gb gibibytes", "t tb tebibytes"];

/** Flink's units, which are powers of 1024. */
export function byteSizeOption(options: OptionReader, name: string): number | undefined {
  return options.parsed(name, "a size such as '512 kb' or '128 MB'", (text) => {
    const [, count, unit] = /^(\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
    const power = SIZE_UNITS.findIndex((names) => names.split(" ").includes(unit || "b"));
    return Number(count) > 0 && power >= 0 ? Number(count) * 1024 ** power : undefined;
  });
}

export function ignoreParallelism(options: OptionReader): void {
  options.ignore(["sink.parallelism"], "a job has one writer");
}
