import { join } from "node:path";
import { seeded } from "../engines/duckdb.ts";
import { FILES, fileOptions, inParts, quoted } from "../input.ts";
import { type Course, runRace, SPEED_AGAINST_FLINK } from "../race.ts";
import { type Setting, scaled, type Workload } from "../workload.ts";

/** Each row is created and then updated, but the last change of every fourth row deletes it. */
const VERSIONS = 4;
const ORDER_SHARE = 0.96;

const QUERY = `SELECT region, COUNT(*) AS n, SUM(amount) AS total, MAX(amount) AS largest
  FROM orders JOIN customers ON orders.customer = customers.id GROUP BY region`;

export const debezium: Workload = {
  name: "debezium-join",
  summary:
    "2 million Debezium changes to orders and customers, joined and summed by region, from files to committed table",
  run: (setting) =>
    runRace(setting, {
      rows: scaled(2_000_000, setting),
      sink: "table",
      targets: { [SPEED_AGAINST_FLINK]: { atLeast: 8 } },
      course: (rows) => courseOf(setting, rows),
    }),
};

async function courseOf({ folder, duckDb }: Setting, changes: number): Promise<Course> {
  const orders = Math.round((changes * ORDER_SHARE) / VERSIONS);
  const customers = Math.round(changes / VERSIONS) - orders;
  const tables = [
    { name: "orders", count: orders, values: { customer: seeded(1, customers), amount: seeded(2, 100_000) } },
    { name: "customers", count: customers, values: { region: seeded(3, 1000), credit: seeded(4, 100_000) } },
  ].map((table) => ({ ...table, path: join(folder, `debezium-${changes}-${table.name}`) }));
  for (const { count, values, path } of tables) {
    // As in a topic, all the changes of one row are in one part.
    await inParts(path, "json", (file, part) =>
      duckDb.write(
        file,
        `SELECT * EXCLUDE (id, i) FROM (${envelopes(count, values)}) WHERE id % ${FILES} = ${part} ORDER BY i`,
        "FORMAT json",
      ),
    );
  }
  const latest = tables.map(({ name, values, path }) => {
    // Left to guess, DuckDB takes `before` for always NULL, as a large file begins with nothing but inserts.
    const image = quoted(`STRUCT(${columnsOf(values)})`);
    const changes = `read_json(${quoted(`${path}/*`)}, columns = {before: ${image}, after: ${image}, ts_ms: 'BIGINT'})`;
    return `${name} AS (SELECT r.* FROM (SELECT arg_max_null(after, ts_ms) AS r FROM ${changes}
      GROUP BY coalesce(after.id, before.id)) WHERE r IS NOT NULL)`;
  });
  return {
    files: tables.map(({ path }) => path),
    tables: (isEndless) =>
      tables.map(
        ({ name, values, path }) =>
          `CREATE TABLE ${name} (${columnsOf(values)}, PRIMARY KEY (id) NOT ENFORCED) WITH (${fileOptions(path, "debezium-json", isEndless)})`,
      ),
    query: QUERY,
    oracle: `WITH ${latest.join(", ")} ${QUERY}`,
  };
}

function columnsOf(values: object): string {
  return ["id", ...Object.keys(values)].map((column) => `${column} BIGINT`).join(", ");
}

function envelopes(count: number, values: Readonly<Record<string, string | undefined>>): string {
  const fields = Object.entries(values).map(([name, value]) => `${name}: ${value}`);
  const versions = `SELECT i, i % ${count} AS id, i // ${count} AS version, {id: id, ${fields.join(", ")}} AS image,
      version = ${VERSIONS - 1} AND id % 4 = 0 AS isDeleted
    FROM range(${count * VERSIONS}) AS numbers (i)`;
  return `SELECT id, i, lag(image) OVER (PARTITION BY id ORDER BY i) AS before, if(isDeleted, NULL, image) AS after,
      {connector: 'postgresql', db: 'shop', schema: 'public', lsn: i} AS source,
      CASE WHEN version = 0 THEN 'c' WHEN isDeleted THEN 'd' ELSE 'u' END AS op, 1735689600000 + i AS ts_ms
    FROM (${versions})`;
}
