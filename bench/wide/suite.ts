/** A workload of many cases, each timed beside native DuckDB on all cores, and judged by the mean and the worst of the ratios. */
import { messageOf } from "../../core/errors.ts";
import { type Cost, Usage } from "../usage.ts";
import {
  type Figure,
  figuresFrom,
  geometricMean,
  MB,
  median,
  repeated,
  type Setting,
  TIME_AGAINST_DUCKDB,
  type Workload,
} from "../workload.ts";

/** No case should take longer than this many times its peer. */
const WORST_RATIO = 3;

export interface Case {
  readonly name: string;
  /** Does the work in mtbin, and gives the cost of the part that counts. It is called once for each repeat. */
  own(): Promise<Pick<Cost, "seconds"> & Partial<Cost> & { readonly stateBytes?: number }>;
  /** The same work in the setting's DuckDB. It is absent if DuckDB has nothing like it. */
  peer?(): Promise<unknown>;
  /** Throws unless the last call of `own` gave the right answer. */
  check(): Promise<void>;
}

export interface Suite extends Pick<Workload, "name" | "summary"> {
  /** The most for the geometric mean of the ratios, and for each of them. */
  readonly targets?: { readonly mean?: number; readonly worst?: number };
  /** Each case runs before the next is asked for, so they can share a server that lives as long as the generator. */
  cases(setting: Setting): AsyncIterable<Case>;
}

export function suite({ name, summary, targets, cases }: Suite): Workload {
  return {
    name,
    summary,
    async run(setting) {
      const figures: Figure[] = [];
      const failures: string[] = [];
      for await (const one of cases(setting)) {
        if (setting.cases && !setting.cases.test(one.name)) continue;
        try {
          figures.push(...(await measure(setting, one, targets?.worst ?? WORST_RATIO)));
        } catch (error) {
          failures.push(`${one.name}: ${messageOf(error)}`);
        }
      }
      if (failures.length > 0) throw new Error(failures.join("\n"));
      const ratios = figures.filter((figure) => figure.name === TIME_AGAINST_DUCKDB).map(median);
      if (ratios.length === 0) return figures;
      const target = targets?.mean === undefined ? undefined : { atMost: targets.mean };
      const samples = [geometricMean(ratios)];
      return [{ name: `${TIME_AGAINST_DUCKDB}, geometric mean`, unit: "×", samples, target }, ...figures];
    },
  };
}

async function measure({ purpose, repeats }: Setting, one: Case, worst: number): Promise<Figure[]> {
  const { peer } = one;
  const laps = await repeated(repeats, async () => ({
    own: await one.own(),
    duckDb: peer && purpose === "figures" ? await new Usage(process.pid).costOf(peer) : undefined,
  }));
  if (purpose !== "own time") await one.check();
  const figures = figuresFrom(
    laps,
    [
      [TIME_AGAINST_DUCKDB, "×", ({ own, duckDb }) => duckDb && own.seconds / duckDb.seconds],
      ["mtbin", "ms", ({ own }) => own.seconds * 1000],
      ["DuckDB", "ms", ({ duckDb }) => duckDb && duckDb.seconds * 1000],
      ["CPU time", "s", ({ own }) => own.cpuSeconds],
      ["DuckDB's CPU time", "s", ({ duckDb }) => duckDb?.cpuSeconds],
      ["state", "MB", ({ own }) => own.stateBytes && own.stateBytes / MB],
    ],
    { [TIME_AGAINST_DUCKDB]: { atMost: worst } },
  );
  return figures.map((figure) => ({ ...figure, case: one.name }));
}
