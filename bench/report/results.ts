/** What has been measured, kept in a folder as JSON, tables and a chart. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SPEED_AGAINST_FLINK } from "../race.ts";
import { type Figure, geometricMean, median, TIME_AGAINST_DUCKDB, type Workload } from "../workload.ts";
import { NEXMARK } from "../workloads/nexmark.ts";
import { SHAPES } from "../workloads/shapes.ts";
import { chartOf } from "./chart.ts";
import { reportOf } from "./tables.ts";

export interface Result extends Omit<Workload, "run"> {
  readonly figures: readonly Figure[];
}

/** Figures are comparable, and share a report, only if all this is the same. */
export interface Conditions {
  readonly machine: string;
  readonly peers: string;
  readonly scale: number;
}

export class Results {
  readonly #byName = new Map<string, Result>();

  /** Those of an earlier run under the same conditions stay, until their workloads run again. */
  constructor(
    private readonly folder: string,
    private readonly conditions: Conditions,
    private readonly order: readonly Workload[],
  ) {
    mkdirSync(folder, { recursive: true });
    const path = join(folder, "results.json");
    if (!existsSync(path)) return;
    const earlier = JSON.parse(readFileSync(path, "utf8")) as { conditions: Conditions; results: Result[] };
    if (!Bun.deepEquals(earlier.conditions, conditions)) return;
    for (const result of earlier.results) this.#byName.set(result.name, result);
  }

  /** Writes everything again, so that a run which is cut short leaves a whole report. */
  add(result: Result): void {
    this.#byName.set(result.name, result);
    const measured = this.order.flatMap(({ name }) => this.#byName.get(name) ?? []);
    const results = [...measured, ...meansOf(measured)];
    const { conditions } = this;
    const write = (name: string, text: string): void => writeFileSync(join(this.folder, name), text);
    write("results.json", `${JSON.stringify({ conditions, results }, null, 2)}\n`);
    write("report.md", `${describe(conditions)}\n\n![Speed against each peer](chart.svg)\n\n${reportOf(results)}`);
    write("chart.svg", chartOf(results));
  }
}

export function describe({ machine, peers, scale }: Conditions): string {
  return `${machine}; ${peers}.${scale === 1 ? "" : ` Each input is ${scale} of the size named.`}`;
}

/** A family of workloads is also judged as a whole, by the geometric mean of one figure. */
const MEANS = [
  { name: "shapes", family: SHAPES, of: TIME_AGAINST_DUCKDB, target: { atMost: 1 } },
  { name: "nexmark", family: NEXMARK, of: SPEED_AGAINST_FLINK, target: { atLeast: 10 } },
] as const;

function meansOf(results: readonly Result[]): Result[] {
  return MEANS.flatMap(({ name, family, of, target }) => {
    const ratios = results
      .filter(({ summary }) => summary === family)
      .flatMap(({ figures }) => figures.filter((figure) => figure.name === of).map(median));
    if (ratios.length === 0) return [];
    const figure: Figure = { name: `${of}, geometric mean`, unit: "×", samples: [geometricMean(ratios)], target };
    return { name, summary: `The ${ratios.length} \`${name}\` queries that both engines ran`, figures: [figure] };
  });
}
