import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Answer } from "../answers.ts";
import { seeded } from "../engines/duckdb.ts";
import { Server } from "../engines/mtbin.ts";
import { FILES, fileOptions, inParts, quoted, warm } from "../input.ts";
import { SPEED_AGAINST_FLINK } from "../race.ts";
import type { Cost } from "../usage.ts";
import { figuresFrom, MB, repeated, type Setting, scaled, type Workload } from "../workload.ts";

const VERSIONS = 5;
const COLUMNS = "id BIGINT, customer BIGINT, status STRING, amount DECIMAL(12, 2), version BIGINT";
const KEYED = `(${COLUMNS}, PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket' = '${FILES}')`;
const INSERT = [`CREATE TABLE lake.shop.orders ${KEYED}`, "INSERT INTO lake.shop.orders SELECT * FROM changes"];
const MATERIALIZE = `CREATE MATERIALIZED TABLE lake.shop.orders ${KEYED} FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM changes`;

export const paimonUpserts: Workload = {
  name: "paimon-upserts",
  summary:
    "10 million upserts of 2 million keys in no order, from Parquet into a Paimon table, with a commit each second",
  async run(setting) {
    const { flink, purpose } = setting;
    const rows = scaled(10_000_000, setting);
    const input = await inputOf(setting, rows);
    const oracle = `SELECT unnest(arg_max(changes, version)) FROM read_parquet(${quoted(`${input}/*`)}) AS changes GROUP BY id`;
    const answer = purpose === "own time" ? undefined : await Answer.of(setting, { oracle });

    /** `write` gets the statements that declare the input and an empty warehouse. mtbin then reads what has been written. */
    async function lap<Result>(write: (server: Server, declarations: string[]) => Promise<Result>): Promise<Result> {
      await warm(input);
      using cleanUp = new DisposableStack();
      const warehouse = mkdtempSync(join(setting.folder, "warehouse-"));
      cleanUp.defer(() => rmSync(warehouse, { recursive: true, force: true }));
      await using server = await Server.start(setting.folder);
      const catalog = (name: string): string =>
        `CREATE CATALOG ${name} WITH ('type' = 'paimon', 'warehouse' = ${quoted(`file://${warehouse}`)})`;
      const declarations = [
        catalog("lake"),
        "CREATE DATABASE IF NOT EXISTS lake.shop",
        `CREATE TABLE changes (${COLUMNS}) WITH (${fileOptions(input, "parquet")})`,
      ];
      await server.sql(declarations.join(";\n"));
      const result = await write(server, declarations);
      // A materialized table's own name would give the rows that mtbin stores.
      await server.sql(catalog("published"));
      await answer?.checkTable(server, "published.shop.orders");
      return result;
    }
    const own = (script: string): Promise<Cost> =>
      lap((server) =>
        server.usage.costOf(() => server.sql(`SET 'execution.checkpointing.interval' = '1s'; ${script}; FLUSH`)),
      );
    const onFlink = () => flink && lap((_, declarations) => flink.run([...declarations, ...INSERT], "no mini-batches"));

    // The first job is for Flink's JIT compiler.
    await onFlink();
    const laps = await repeated(setting.repeats, async () => ({
      inserted: await own(INSERT.join(";\n")),
      materialized: await own(MATERIALIZE),
      flink: await onFlink(),
    }));
    const rate = (cost?: Pick<Cost, "seconds">): number | undefined => cost && rows / 1e6 / cost.seconds;
    return figuresFrom(
      laps,
      [
        ["mtbin", "M rows/s", ({ inserted }) => rate(inserted)],
        ["Flink", "M rows/s", (one) => rate(one.flink)],
        [SPEED_AGAINST_FLINK, "×", (one) => one.flink && one.flink.seconds / one.inserted.seconds],
        ["mtbin as a materialized table", "M rows/s", ({ materialized }) => rate(materialized)],
        ["CPU time", "s", ({ inserted }) => inserted.cpuSeconds],
        ["CPU time as a materialized table", "s", ({ materialized }) => materialized.cpuSeconds],
        ["Flink's CPU time", "s", (one) => one.flink?.cpuSeconds],
        ["peak memory", "MB", ({ inserted }) => inserted.peakBytes / MB],
      ],
      { [SPEED_AGAINST_FLINK]: { atLeast: 3 } },
    );
  },
};

/** As in a topic, all the versions of one key are in one part. */
async function inputOf({ folder, duckDb }: Setting, rows: number): Promise<string> {
  const path = join(folder, `paimon-upserts-${rows}`);
  const changes = `SELECT ${seeded(1, Math.ceil(rows / VERSIONS))} AS id, ${seeded(2, 100_000)} AS customer,
      ['new', 'paid', 'shipped', 'returned'][1 + ${seeded(3, 4)}] AS status,
      CAST(${seeded(4, 1_000_000)} / 100 AS DECIMAL(12, 2)) AS amount, i AS version
    FROM range(${rows}) AS numbers (i)`;
  await inParts(path, "parquet", (file, part) =>
    duckDb.write(file, `FROM (${changes}) WHERE id % ${FILES} = ${part} ORDER BY version`, "FORMAT parquet"),
  );
  return path;
}
