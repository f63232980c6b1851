import { QUERIES } from "../nexmark/queries.ts";
import { nexmarkInput, nexmarkTables } from "../nexmark/tables.ts";
import { Server } from "../server.ts";
import { MB, repeated, seconds, type Workload } from "../workload.ts";

const EVENTS = 5_000_000;

export const nexmark: Workload[] = QUERIES.map(({ summary, sql }, number) => ({
  name: `nexmark-q${number}`,
  summary,
  async run(setting) {
    const input = await nexmarkInput(setting, Math.round(EVENTS * setting.scale));
    const runs = await repeated(setting.repeats, async () => {
      await using server = await Server.start(setting.folder);
      await server.sql(nexmarkTables(input).join(";\n"));
      const cpuBefore = server.cpuSeconds;
      const time = await seconds(() =>
        server.sql(`CREATE TABLE sink WITH ('connector' = 'blackhole') AS ${sql}; FLUSH`),
      );
      return { time, cpu: server.cpuSeconds - cpuBefore, memory: server.peakMemoryBytes / MB };
    });
    return [
      { name: "mtbin", unit: "M rows/s", samples: runs.map(({ time }) => input.count / 1e6 / time) },
      { name: "CPU time", unit: "s", samples: runs.map(({ cpu }) => cpu) },
      { name: "peak memory", unit: "MB", samples: runs.map(({ memory }) => memory) },
    ];
  },
}));
