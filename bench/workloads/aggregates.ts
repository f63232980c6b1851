import type { Tuning } from "../engines/flink.ts";
import { type Events, eventFiles, totalsOver } from "../events.ts";
import { runRace, SPEED_AGAINST_DUCKDB, SPEED_AGAINST_FLINK } from "../race.ts";
import { scaled, type Targets, type Workload } from "../workload.ts";

const ROWS = 5_000_000;

const VARIANTS: Readonly<Record<string, Omit<Events, "rows">>> = {
  "json-aggregate": { keys: 100_000 },
  "json-100-integers": { keys: 100 },
  "json-5m-integers": { keys: ROWS },
  "json-100-strings": { keys: 100, keyType: "STRING" },
  "json-100k-strings": { keys: 100_000, keyType: "STRING" },
  "json-5m-strings": { keys: ROWS, keyType: "STRING" },
  "csv-aggregate": { keys: 100_000, format: "csv" },
  "parquet-aggregate": { keys: 100_000, format: "parquet" },
};

const TARGETS: Readonly<Record<string, Targets>> = {
  "json-aggregate": { [SPEED_AGAINST_FLINK]: { atLeast: 20 }, [SPEED_AGAINST_DUCKDB]: { atLeast: 2 } },
  "json-5m-integers": { [SPEED_AGAINST_FLINK]: { atLeast: 8 } },
  "json-5m-strings": { [SPEED_AGAINST_FLINK]: { atLeast: 8 } },
};

export const aggregates: Workload[] = Object.entries(VARIANTS).map(([name, variant]) => ({
  name,
  summary: "CONTINUOUS COUNT, SUM and MAX over 5 million rows, from files to committed table",
  variant: `${variant.keys.toLocaleString("en")} ${variant.keyType ?? "BIGINT"} keys`,
  run: (setting) =>
    runRace(setting, {
      rows: scaled(ROWS, setting),
      sink: "table",
      timesDuckDb: true,
      flink: { tunings: tuningsFor(variant.keys) },
      targets: TARGETS[name],
      async course(rows) {
        const input = { ...variant, rows };
        return totalsOver(await eventFiles(setting, input), input);
      },
    }),
}));

/** A mini-batch pays by the rows that it combines. */
function tuningsFor(keys: number): Tuning[] {
  if (keys >= ROWS) return ["no mini-batches"];
  return keys <= 1000 ? ["mini-batches"] : ["large mini-batches", "no mini-batches"];
}
