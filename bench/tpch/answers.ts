import type { NativeDuckDb } from "../engines/duckdb.ts";
import type { Rows, Server } from "../engines/mtbin.ts";

/** A quotient of decimals has six digits after the point in Flink's SQL. */
const QUOTIENT_ERROR = 1e-6;

/** Every value must be DuckDB's own, but for quotients and averages, which DuckDB computes as DOUBLE. */
export async function checkAnswer(server: Server, table: string, duckDb: NativeDuckDb, query: string): Promise<void> {
  const isQuotient = (await duckDb.rows(`DESCRIBE ${query}`)).map(([, type]) => type === "DOUBLE");
  const exactPart = (row: Rows[number]): string => row.filter((_, column) => !isQuotient[column]).join("|");
  const sorted = (rows: Rows): Rows => rows.toSorted((a, b) => exactPart(a).localeCompare(exactPart(b)));
  const [actual, expected] = [sorted(await server.sql(`SELECT * FROM ${table}`)), sorted(await duckDb.rows(query))];
  if (expected.length === 0) throw new Error("The expected answer is empty, so it would check nothing");
  if (actual.length !== expected.length) throw new Error(`Wrong answer: ${actual.length} rows for ${expected.length}`);
  for (const [index, wanted] of expected.entries()) {
    const got = actual[index];
    const isNear = wanted.every(
      (value, column) => !isQuotient[column] || Math.abs(Number(value) - Number(got[column])) <= QUOTIENT_ERROR,
    );
    if (!isNear || exactPart(got) !== exactPart(wanted)) throw new Error(`Wrong answer: ${got} for ${wanted}`);
  }
}
