import type { NativeDuckDb } from "./duckdb.ts";
import type { Rows } from "./server.ts";

export interface Setting {
  /** For input files, which workloads share, and data directories. */
  readonly folder: string;
  readonly duckDb: NativeDuckDb;
  /** 1, or far less in a quick run, whose figures mean nothing. */
  readonly scale: number;
  readonly repeats: number;
}

export interface Figure {
  readonly name: string;
  readonly unit: "s" | "ms" | "MB" | "M rows/s" | "×";
  /** One for each repeat. */
  readonly samples: readonly number[];
  /** For the median. */
  readonly target?: { readonly atMost: number } | { readonly atLeast: number };
}

export interface Workload {
  readonly name: string;
  readonly summary: string;
  /** Throws if an answer is wrong. */
  run(setting: Setting): Promise<Figure[]>;
}

export const MB = 1e6;

/** Reads a file into the page cache, so that whichever engine goes first does not pay for that alone. */
export async function warm(path: string): Promise<void> {
  await Bun.file(path).stream().pipeTo(new WritableStream());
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

/** In any order, and whether a number is spelled as one or as text. */
export function checkSameRows(actual: Rows, expected: Rows): void {
  const [got, wanted] = [actual, expected].map((rows) => rows.map((row) => row.map(String).join("|")).sort());
  const index = wanted.findIndex((row, at) => row !== got[at]);
  if (wanted.length === 0) throw new Error("The expected answer is empty, so it would check nothing");
  if (index >= 0 || got.length !== wanted.length) {
    throw new Error(`Wrong answer: ${got.length} rows for ${wanted.length}, with ${got[index]} for ${wanted[index]}`);
  }
}
