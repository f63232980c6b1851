/** Everyday queries of a stored table, whose answers are short. */
import { checkSameRows } from "../../answers.ts";
import type { Rows } from "../../engines/mtbin.ts";
import type { Case } from "../suite.ts";
import { type Sales, TABLES } from "./sales.ts";

/** Both engines take them as they are. Their columns are of types that the two spell alike. */
const QUERIES: Readonly<Record<string, (rows: number) => string>> = {
  "COUNT(*)": () => "SELECT COUNT(*) FROM t",
  "sums and extremes": () => "SELECT SUM(quantity), MIN(price), MAX(customer) FROM t",
  "LIMIT 10": () => "SELECT id, customer, region, note, price FROM t LIMIT 10",
  "ORDER BY a number, LIMIT 10": () =>
    "SELECT id, customer, region, note, price FROM t ORDER BY score DESC, id LIMIT 10",
  "ORDER BY a string, LIMIT 10": () => "SELECT id, note FROM t ORDER BY note DESC NULLS LAST, id LIMIT 10",
  "ORDER BY time, the latest 10": () => "SELECT id, customer, region, note, price FROM t ORDER BY sold DESC LIMIT 10",
  "a filter on a number": () => "SELECT id, region, note, price FROM t WHERE customer = 1",
  "a filter on a string": () => "SELECT COUNT(*), SUM(price) FROM t WHERE region = 'region-7'",
  "a filter with LIKE": () => "SELECT COUNT(*) FROM t WHERE note LIKE '%a%rush%'",
  "one id": (rows) => `SELECT id, region, note, price FROM t WHERE id = ${rows >> 1}`,
  "a range of ids": (rows) => `SELECT id, note FROM t WHERE id BETWEEN ${rows >> 1} AND ${(rows >> 1) + 100}`,
  "GROUP BY with few keys": () => "SELECT region, COUNT(*), SUM(price), MAX(quantity) FROM t GROUP BY region",
  "GROUP BY with many keys": () =>
    "SELECT customer, SUM(price) AS total FROM t GROUP BY customer ORDER BY total DESC, customer LIMIT 10",
  "COUNT DISTINCT": () => "SELECT COUNT(DISTINCT customer) FROM t",
  PIVOT: () =>
    "SELECT * FROM (SELECT region, quantity FROM t) PIVOT (SUM(quantity) FOR region IN ('region-1' AS one, 'region-7' AS seven))",
  UNPIVOT: () =>
    "SELECT kind, MAX(v) FROM (SELECT id, CAST(customer AS BIGINT) AS buyer FROM t) UNPIVOT (v FOR kind IN (id, buyer)) GROUP BY kind",
};

/** Each as mtbin has it, and the same work in DuckDB. */
const REWRITTEN: Readonly<Record<string, readonly [own: string, peer: string]>> = {
  FROM_CHANGELOG: [
    `SELECT COUNT(*), SUM(quantity) FROM FROM_CHANGELOG(
      (SELECT id, customer, quantity, IF(quantity > 1, 'UPDATE_AFTER', 'DELETE') AS op FROM t) PARTITION BY customer ORDER BY id)`,
    `SELECT COUNT(*), SUM(quantity) FROM (SELECT quantity FROM t
      QUALIFY ROW_NUMBER() OVER (PARTITION BY customer ORDER BY id DESC) = 1) WHERE quantity > 1`,
  ],
  TO_CHANGELOG: [
    "SELECT op, SUM(quantity) FROM TO_CHANGELOG((SELECT quantity FROM t)) GROUP BY op",
    "SELECT op, SUM(quantity) FROM (SELECT 'INSERT' AS op, quantity FROM t) GROUP BY op",
  ],
};

export function* queryCases({ setting, server, rows, source }: Sales): Generator<Case> {
  const alike = Object.entries(QUERIES).map(([name, queryOf]) => [name, [queryOf(rows), queryOf(rows)]] as const);
  for (const table of TABLES) {
    for (const [name, [own, peers]] of [...alike, ...Object.entries(REWRITTEN)]) {
      const from = (query: string, input: string): string => query.replace(/\bFROM t\b/, input);
      const peer = (): Promise<Rows> => setting.duckDb.rows(from(peers, source));
      let answer: Rows = [];
      yield {
        name: `${name}, from ${table}`,
        own: () =>
          server.usage.costOf(async () => {
            answer = await server.sql(from(own, `FROM ${table}`));
          }),
        peer,
        check: async () => checkSameRows(answer, await peer()),
      };
    }
  }
}
