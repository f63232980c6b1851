import { oracleOf } from "../nexmark/oracle.ts";
import { QUERIES } from "../nexmark/queries.ts";
import { nexmarkInput, nexmarkTables } from "../nexmark/tables.ts";
import { MEMORY_AGAINST_FLINK, runRace, SPEED_AGAINST_FLINK } from "../race.ts";
import { scaled, type Workload } from "../workload.ts";

export const NEXMARK = "Nexmark on 5 million events, from JSON files into `blackhole`";

export const nexmark: Workload[] = QUERIES.map(({ summary, sql, compared, flink }, number) => ({
  name: `nexmark-q${number}`,
  summary: NEXMARK,
  variant: summary,
  run: (setting) =>
    runRace(setting, {
      rows: scaled(5_000_000, setting),
      sink: "blackhole",
      flink,
      targets: { [SPEED_AGAINST_FLINK]: { atLeast: 5 }, [MEMORY_AGAINST_FLINK]: { atMost: 0.5 } },
      async course(rows) {
        const input = await nexmarkInput(setting, rows);
        const oracle = await oracleOf(setting, input, sql);
        return { files: [input.events], tables: () => nexmarkTables(input), query: sql, oracle, compared };
      },
    }),
}));
