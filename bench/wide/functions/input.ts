/** The table that functions are timed on. Its texts are nearly all different, and one in fifty is not ASCII. */
import { join } from "node:path";
import { seeded } from "../../engines/duckdb.ts";
import { fileOptions, quoted, warm } from "../../input.ts";
import type { Setting } from "../../workload.ts";

const WORDS =
  "amber Birch cedar DELTA ember fjord grove harbour island jade kestrel lantern meadow nectar orchid pebble".split(
    " ",
  );
const word = (salt: number): string => `[${WORDS.map(quoted)}][1 + ${seeded(salt, WORDS.length)}]`;
const integer = (salt: number, bound: number): string => `CAST(${seeded(salt, bound)} AS INTEGER)`;
const money = (salt: number, bound: number): string => `CAST((1 + ${seeded(salt, bound)}) * 0.01 AS DECIMAL(12, 2))`;
const time = (salt: number): string => `TIMESTAMP '2023-01-01' + to_milliseconds(${seeded(salt, 63_000_000_000)})`;
const integers = (salt: number): string =>
  `[${[0, 1, 2, 3, 4, 5].map((at) => integer(salt + at, 20))}][:1 + ${seeded(salt + 6, 6)}]`;
const PHRASE = `concat_ws(' ', ${word(1)}, if(${seeded(2, 50)} = 0, 'café', ${word(3)}), ${seeded(4, 10_000_000)})`;

/** Each column's type in mtbin, and its value in DuckDB for the row number `i`. A generated call prefers earlier ones. */
export const COLUMNS = {
  x: ["DOUBLE", `(1 + ${seeded(5, 999_999_937)}) / 1e9`],
  s: ["STRING", PHRASE],
  n: ["INT", `1 + ${integer(6, 9)}`],
  ts: ["TIMESTAMP(3)", time(7)],
  f: ["BOOLEAN", `[true, false, NULL][1 + ${seeded(8, 3)}]`],
  a: ["ARRAY<INT>", integers(10)],
  m: ["MAP<STRING, INT>", `MAP {'one': ${integer(17, 100)}, ${word(18)}: ${integer(19, 100)}}`],
  id: ["BIGINT", "i"],
  k: ["INT", integer(20, 1000)],
  j: ["INT", `nullif(${integer(21, 10)}, 0)`],
  b: ["BIGINT", seeded(22, 1_000_000_000)],
  y: ["DOUBLE", `1 + ${seeded(23, 1_000_000)} / 1e3`],
  price: ["DECIMAL(12, 2)", money(24, 10_000_000)],
  units: ["DECIMAL(12, 2)", money(25, 100_000)],
  later: ["TIMESTAMP(3)", time(26)],
  d: ["DATE", `CAST(${time(27)} AS DATE)`],
  w: ["STRING", word(28)],
  digits: ["STRING", `CAST(${seeded(29, 1_000_000_000)} AS VARCHAR)`],
  stamp: ["STRING", `strftime(${time(30)}, '%Y-%m-%d %H:%M:%S')`],
  tags: ["STRING", `concat_ws(',', ${word(31)}, ${word(32)}, ${word(33)}, ${word(34)}, ${seeded(35, 100_000)})`],
  pairs: ["STRING", `concat('user=', ${seeded(36, 1_000_000)}, ',page=', ${word(37)}, ',step=', ${seeded(38, 10)})`],
  url: [
    "STRING",
    `concat('https://', lower(${word(39)}), '.example.com/items/', ${seeded(40, 1_000_000)}, '?ref=', ${word(41)}, '&page=', ${seeded(42, 50)})`,
  ],
  doc: [
    "STRING",
    `concat('{"id":', i, ',"user":{"age":', ${seeded(43, 90)}, ',"name":"', ${word(44)}, '"},"tags":["', ${word(45)}, '"]}')`,
  ],
  ip: ["STRING", `concat_ws('.', ${[46, 47, 48, 49].map((salt) => seeded(salt, 256))})`],
  base64: ["STRING", `to_base64(encode(${PHRASE}))`],
  hexed: ["STRING", `hex(${PHRASE})`],
  blob: ["BYTES", `encode(${PHRASE})`],
  a2: ["ARRAY<INT>", integers(50)],
  words: ["ARRAY<STRING>", `[${word(57)}, ${word(58)}, ${word(59)}]`],
  r: ["ROW<code INT, label STRING>", `{'code': ${integer(60, 1000)}, 'label': ${word(61)}}`],
} as const;

export interface Input {
  readonly name: string;
  readonly ddl: string;
}

/** Writes the columns that `sql` names, and gives DuckDB a view of them by the table's name. */
export async function inputFor({ duckDb, folder }: Setting, prefix: string, rows: number, sql: string): Promise<Input> {
  const named = new Set(sql.match(/\w+/g));
  const columns = Object.entries(COLUMNS).filter(([name]) => named.has(name));
  const values = columns.map(([name, [, value]]) => `${value} AS ${name}`).join(", ");
  const [name, path] = [`${prefix}_${rows}`, join(folder, `${prefix}-${rows}-${Bun.hash.crc32(values)}.parquet`)];
  await duckDb.generate(path, `SELECT ${values} FROM range(${rows}) AS numbers(i)`, "FORMAT parquet");
  await duckDb.run(`CREATE OR REPLACE VIEW ${name} AS FROM ${quoted(path)}`);
  await warm(path);
  const schema = columns.map(([column, [type]]) => `${column} ${type}`).join(", ");
  return { name, ddl: `CREATE TABLE IF NOT EXISTS ${name} (${schema}) WITH (${fileOptions(path, "parquet")})` };
}
