import type { NativeDuckDb } from "./engines/duckdb.ts";
import type { Flink } from "./engines/flink.ts";

export interface Setting {
  /** For input files, which workloads share, and data directories. */
  readonly folder: string;
  readonly duckDb: NativeDuckDb;
  /** Absent if it is skipped. */
  readonly flink?: Flink;
  /** What a race is run for: all its figures, mtbin's time alone, or the check of its answers alone. */
  readonly purpose: "figures" | "own time" | "answers";
  /** 1, or far less in a quick run, whose figures mean nothing. */
  readonly scale: number;
  readonly repeats: number;
  /** Of a workload that has many cases, only those whose name matches are run. */
  readonly cases?: RegExp;
}

export interface Figure {
  readonly name: string;
  /** Set if it is about one of a workload's many cases. */
  readonly case?: string;
  readonly unit: "s" | "ms" | "MB" | "M rows/s" | "/s" | "%" | "×" | "";
  /** One for each repeat. */
  readonly samples: readonly number[];
  /** For the median. */
  readonly target?: { readonly atMost: number } | { readonly atLeast: number };
}

export interface Workload {
  readonly name: string;
  /** Workloads with the same summary share a table in the report. */
  readonly summary: string;
  /** How it differs from those. */
  readonly variant?: string;
  /** Set if it installs and starts another program, so that a quick run leaves it out unless it is named. */
  readonly needsPeer?: boolean;
  /** Throws if an answer is wrong. */
  run(setting: Setting): Promise<Figure[]>;
}

export const MB = 1e6;
export const TIME_AGAINST_DUCKDB = "time against DuckDB";

/** How a figure is read from one run, which may lack it. */
export type Measure<Run> = readonly [name: string, unit: Figure["unit"], read: (run: Run) => number | undefined];

/** By the name of a figure. */
export type Targets = Readonly<Record<string, Figure["target"]>>;

/** Leaves out those that no run has. */
export function figuresFrom<Run>(runs: readonly Run[], measures: readonly Measure<Run>[], targets?: Targets): Figure[] {
  return measures
    .map(([name, unit, read]) => ({
      name,
      unit,
      samples: runs.flatMap((run) => read(run) ?? []),
      target: targets?.[name],
    }))
    .filter(({ samples }) => samples.length > 0);
}

/** An even number, so that it can be cut into the files of an input. */
export function scaled(count: number, { scale }: Setting): number {
  return 2 * Math.max(1, Math.round((count * scale) / 2));
}

export async function seconds(work: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now();
  await work();
  return (performance.now() - startedMs) / 1000;
}

export async function repeated<T>(count: number, measure: (index: number) => Promise<T>): Promise<T[]> {
  const samples: T[] = [];
  for (let index = 0; index < count; index++) samples.push(await measure(index));
  return samples;
}

export function quantile(samples: readonly number[], share: number): number {
  return samples.toSorted((a, b) => a - b)[Math.min(samples.length - 1, Math.floor(samples.length * share))];
}

export function median({ samples }: Figure): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function geometricMean(ratios: readonly number[]): number {
  return Math.exp(ratios.reduce((sum, ratio) => sum + Math.log(ratio), 0) / ratios.length);
}
