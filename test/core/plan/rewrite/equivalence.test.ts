/** The binder's naive plan is the twin: after every commit, the rewritten plan holds the same rows. */
import { expect, test } from "bun:test";
import { seeded } from "../../../support/random.ts";
import { bound, continuous, Run, snapshot } from "./planned.ts";

const TABLES = ["a", "b", "c"];

function generator(random) {
  const { pick, below, chance } = random;
  const column = (aliases) => `${pick(aliases)}.${pick(["k", "v"])}`;
  const value = (aliases) =>
    pick([
      column(aliases),
      column(aliases),
      `${column(aliases)} + 1`,
      `COALESCE(${column(aliases)}, 1)`,
      `${below(3)}`,
    ]);
  const predicate = (aliases, depth = 2) => {
    if (depth > 0 && chance(0.5))
      return `(${predicate(aliases, depth - 1)} ${pick(["AND", "AND", "OR"])} ${predicate(aliases, depth - 1)})`;
    const [x, y] = [value(aliases), value(aliases)];
    return pick([
      `${x} = ${y}`,
      `${column(aliases)} = ${column(aliases)}`,
      `${x} <= ${y}`,
      `${x} IS NOT DISTINCT FROM ${y}`,
      `${x} IS ${pick(["", "NOT "])}NULL`,
      `NOT ${x} IN (1, ${y})`,
      `(${x} > ${y}) IS ${pick(["NOT TRUE", "FALSE", "TRUE"])}`,
    ]);
  };
  /** Every query has the columns k and v. */
  const query = (depth) => {
    if (depth === 0) return `SELECT k, v FROM ${pick(TABLES)}`;
    const from = (alias) => `(${query(below(depth))}) ${alias}`;
    const select = (aliases, tables) =>
      `SELECT ${value(aliases)} AS k, ${value(aliases)} AS v FROM ${tables} WHERE ${predicate(aliases)}`;
    const ranking = `${pick(["ROW_NUMBER", "RANK", "DENSE_RANK"])}() OVER (PARTITION BY k ORDER BY v)`;
    return pick([
      () => select(["x"], from("x")),
      () =>
        select(
          ["x", "y"],
          `${from("x")} ${pick(["", "LEFT", "RIGHT", "FULL"])} JOIN ${from("y")} ON ${predicate(["x", "y"])}`,
        ),
      () => `${select(["x", "y", "z"], `${from("x")}, ${from("y")}, ${from("z")}`)} AND x.k = z.k`,
      () =>
        `${select(["x"], from("x"))} AND ${pick(["", "NOT"])} EXISTS (SELECT 1 FROM ${from("y")} WHERE ${predicate(["x", "y"])})`,
      () => `SELECT k, CAST(COUNT(v) AS INT) AS v FROM ${from("x")} GROUP BY ${pick(["k", "ROLLUP (k)"])}`,
      () => `SELECT MIN(k) AS k, MAX(v) AS v FROM ${from("x")}`,
      () =>
        `SELECT k, v FROM (SELECT *, ${ranking} AS n FROM ${from("x")}) WHERE n ${pick(["<", "<=", "=", ">"])} ${below(4)}`,
      () => `(${query(depth - 1)}) ${pick(["UNION ALL", "UNION", "EXCEPT ALL", "INTERSECT"])} (${query(depth - 1)})`,
    ])();
  };
  return query;
}

test.each(Array.from({ length: Number(process.env.PLAN_SEEDS ?? 120) }, (_, seed) => seed))("seed %d", (seed) => {
  const random = seeded(seed);
  const sql = `SELECT ${random.pick(["*", "k", "COUNT(*)"])} FROM (${generator(random)(3)}) WHERE ${random.pick(["TRUE", "k > 0", "v = 1"])}`;
  const naive = bound(sql);
  const plans = [naive, continuous(naive), snapshot(naive)];
  const runs = plans.map((plan) => new Run(plan));
  const tables = Object.fromEntries(TABLES.map((name) => [name, []]));
  for (let commit = 0; commit < 4; commit++) {
    for (const [name, rows] of Object.entries(tables)) {
      const deleted = rows.splice(random.below(rows.length + 1), random.below(3));
      const inserted = Array.from({ length: 2 }, () => [
        random.pick([null, 0, 1, 2]),
        random.pick([null, 0, 1, 2]),
        "",
      ]);
      rows.push(...inserted);
      for (const run of runs) run.push(name, [...deleted, ...inserted], [...deleted.map(() => -1), 1, 1]);
    }
    const [expected, ...others] = runs.map((run) => run.commit());
    for (const rows of others) expect(rows, sql).toEqual(expected);
  }
  for (const plan of plans) expect(plan.fields).toEqual(naive.fields);
});
