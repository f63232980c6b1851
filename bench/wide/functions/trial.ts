/**
 * Times one call. Each engine reduces the call's values to a row, so that delivering them does not count. That row is
 * compared, and so is each value on a sample of the input.
 */
import type { Rows, Server } from "../../engines/mtbin.ts";
import type { Setting } from "../../workload.ts";
import type { Case } from "../suite.ts";

/** An expression, perhaps with the clauses that follow FROM. They start at ` CROSS JOIN `, ` WHERE ` or ` GROUP BY `. */
type Sql = string;

export interface Call {
  readonly own: Sql;
  /** The same in DuckDB, or the nearest that it has. It is absent if there is nothing like it. */
  readonly peer?: Sql;
  /**
   * Set if the peer's values are not the call's. Those on the sample are then the oracle's, or what a function makes of
   * the column `s`. If they depend on chance, the clock or the order of rows, only their count is checked.
   */
  readonly expected?: Sql | ((s: string) => unknown) | "any";
}

export interface Bench {
  readonly setting: Setting;
  readonly server: Server;
  readonly table: string;
  readonly sample: string;
}

/** Libraries of mathematics differ in the last digits, and DuckDB divides decimals as doubles. */
const TOLERANCE = 1e-7;

export function query(sql: Sql, table: string): string {
  const [, value, clauses] = /^(.*?)((?: (?:CROSS JOIN|WHERE|GROUP BY) .*)?)$/s.exec(sql) ?? [];
  return `SELECT ${value} AS v FROM ${table}${clauses}`;
}

/** By the name of the type, in mtbin and in DuckDB. */
const REDUCTIONS: readonly (readonly [RegExp, string, string?])[] = [
  [/^BOOLEAN/, "COUNT(*) FILTER (WHERE v)"],
  [/^ARRAY/, "SUM(CARDINALITY(v))", "SUM(len(v))"],
  [/^(MAP|MULTISET)/, "SUM(CARDINALITY(v))"],
  [/^(STRING|CHAR|VARCHAR)/, "SUM(CHAR_LENGTH(v))"],
  [/^(TIME|DATE|DECIMAL|FLOAT|DOUBLE)/, "MAX(v)"],
  [/^\w*INT\b/, "SUM(CAST(v AS BIGINT))"],
];

export function trial(
  { setting: { duckDb }, server, table, sample }: Bench,
  name: string,
  { own, peer, expected }: Call,
): Case {
  let reductions: readonly string[] | undefined;
  let answer: Rows;
  const reduced = async (side: 0 | 1, sql: Sql): Promise<string> => {
    if (!reductions) {
      const [[type]] = await server.sql(`SELECT TYPEOF(v) FROM (${query(own, sample)}) LIMIT 1`);
      const [, inOwn = "COUNT(*)", inPeer = inOwn] = REDUCTIONS.find(([types]) => types.test(String(type))) ?? [];
      reductions = [inOwn, inPeer];
    }
    return `SELECT COUNT(v), ${reductions[side]} FROM (${query(sql, table)})`;
  };
  const runPeer = async (sql: Sql): Promise<Rows> => await duckDb.rows(await reduced(1, sql));
  return {
    name,
    async own() {
      const sql = await reduced(0, own);
      return await server.usage.costOf(async () => {
        answer = await server.sql(sql);
      });
    },
    peer: peer === undefined ? undefined : () => runPeer(peer),
    async check() {
      const oracle = expected ?? peer ?? "any";
      if (Number(answer[0][0]) === 0) throw new Error("Every value is NULL, so nothing was timed");
      if (oracle === "any") return;
      if (oracle === peer) checkAlike(answer, await runPeer(peer));
      const wanted =
        typeof oracle === "string"
          ? await duckDb.rows(query(oracle, sample))
          : (await duckDb.rows(query("s", sample))).map(([s]) => [oracle(String(s))]);
      checkAlike(await server.sql(query(own, sample)), wanted);
    },
  };
}

/** mtbin gives a map as an object, and DuckDB as a list of entries. */
const UNNAMED = /^(\d*|key|value|EXPR\$\d+)$/;

/** The scalars in a cell, spelled alike whichever engine gave them. */
function scalarsOf(cell: unknown): (string | number)[] {
  if (typeof cell === "object" && cell !== null) {
    return Object.entries(cell).flatMap(([name, part]) => [...(UNNAMED.test(name) ? [] : [name]), ...scalarsOf(part)]);
  }
  const text = String(cell).replace(
    /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:(\.\d*[1-9])0*|\.0+)?(?:Z|\+00)?$/,
    "$1 $2$3",
  );
  return [/^-?\d{1,24}(\.\d+(E-?\d+)?|(\.\d+)?e[+-]\d\d?)?$/.test(text) ? Number(text) : text];
}

function compareScalars(a: readonly (string | number)[], b: readonly (string | number)[]): number {
  for (const [index, left] of a.slice(0, b.length).entries()) {
    const right = b[index];
    if (typeof left === "number" && typeof right === "number") {
      const slack = Number.isSafeInteger(left) && Number.isSafeInteger(right) ? 0 : TOLERANCE * Math.abs(left);
      if (Math.abs(left - right) > slack) return left - right;
    } else if (left !== right) {
      return `${typeof left}${left}` < `${typeof right}${right}` ? -1 : 1;
    }
  }
  return a.length - b.length;
}

/** In any order. */
function checkAlike(actual: readonly unknown[], expected: readonly unknown[]): void {
  const [got, wanted] = [actual, expected].map((rows) => rows.map(scalarsOf).sort(compareScalars));
  const index = wanted.findIndex((row, at) => compareScalars(row, got[at] ?? []) !== 0);
  if (index >= 0 || got.length !== wanted.length) {
    throw new Error(`Wrong answer: ${got.length} rows for ${wanted.length}, with ${got[index]} for ${wanted[index]}`);
  }
}
