/** Whatever the statistics say, a plan whose joins were chosen by them holds the rows of the binder's naive plan. */
import { expect, test } from "bun:test";
import { chooseJoins } from "../../../../core/plan/joins/choose.ts";
import { isAppendOnly } from "../../../../core/plan/properties.ts";
import { seeded } from "../../../support/random.ts";
import { bound, continuous, nodes, Run, snapshot } from "../rewrite/planned.ts";

const SEEDS = Number(process.env.PLAN_SEEDS ?? 80);
const TABLES = ["a", "b", "c", "log"];

function randomQuery({ pick, below, chance }) {
  const tables = chance(0.3) ? ["log"] : TABLES;
  let count = 0;
  const column = (aliases) => `${pick(aliases)}.${pick(["k", "v"])}`;
  const test = (aliases) => `${column(aliases)} ${pick(["= 1", "> 0", "< 2", "IN (0, 2)", "IS NULL", "<> 1"])}`;
  const key = (left, right) =>
    pick([
      ...Array(5).fill(`${column(left)} = ${column(right)}`),
      `${column(left)} IS NOT DISTINCT FROM ${column(right)}`,
      `COALESCE(${column(left)}, ${column(left)}, 1) = ${column(right)}`,
      `${column(left)} + 1 = ${column(right)}`,
    ]);
  const comparison = (left, right) => `${column(left)} ${pick(["<>", "<>", "<", "<=", ">", ">="])} ${column(right)}`;
  const choice = (left, right) => `(${test(left)} AND ${test(right)} OR ${test(left)} AND ${test(right)})`;
  const source = (depth) => {
    const alias = `t${count++}`;
    return [`${depth > 0 && chance(0.25) ? `(${query(depth - 1)})` : pick(tables)} ${alias}`, [alias]];
  };
  const subquery = (aliases) => {
    const [from, own] = joins(0, below(2));
    const related = `FROM ${from} WHERE ${key(aliases, own)}`;
    return pick([
      `${pick(["", "NOT"])} EXISTS (SELECT * ${related})`,
      `${pick(["", "NOT"])} EXISTS (SELECT * ${related} AND ${pick([comparison(aliases, own), comparison(own, aliases)])})`,
      `${pick(["", "NOT"])} EXISTS (SELECT * FROM ${from} WHERE ${pick([comparison, choice])(own, aliases)})`,
      `${column(aliases)} ${pick(["", "NOT"])} IN (SELECT ${column(own)} FROM ${from})`,
      `${column(aliases)} >= (SELECT ${pick(["MIN(", "COUNT(", "COUNT(DISTINCT "])}${column(own)}) ${related})`,
    ]);
  };
  const joins = (depth, length) => {
    let [from, aliases] = source(depth);
    for (let made = 0; made < length; made++) {
      const [text, own] = source(depth);
      const terms = [
        chance(0.9) ? key(aliases, own) : "TRUE",
        ...(chance(0.4) ? [pick([key, comparison, choice])(aliases, own)] : []),
      ];
      from += ` ${pick(["", "", "", "", "", "", "LEFT", "LEFT", "RIGHT", "FULL"])} JOIN ${text} ON ${terms.join(" AND ")}`;
      aliases = [...aliases, ...own];
    }
    return [from, aliases];
  };
  /** Every query has the columns k and v. */
  const query = (depth) => {
    const [from, aliases] = joins(depth, depth === 0 ? below(2) : 1 + below(3));
    const term = () =>
      pick([test, test, subquery, subquery, () => choice(aliases, aliases), () => key(aliases, aliases)])(aliases);
    const rest = `FROM ${from} WHERE ${["TRUE", ...Array.from({ length: below(3) }, term)].join(" AND ")}`;
    if (chance(0.4)) return `SELECT ${pick(["", "DISTINCT"])} ${column(aliases)} AS k, ${column(aliases)} AS v ${rest}`;
    const summed = [pick(aliases)];
    const call = () =>
      pick([
        "COUNT(*)",
        `${pick(["SUM", "COUNT", "MIN", "AVG"])}(${column(summed)})`,
        `SUM(COALESCE(${column(summed)}, 5))`,
        `SUM(CAST(${column(summed)} AS DECIMAL(12, 2)))`,
        `${pick(["COUNT(*)", `SUM(${column(summed)})`])} FILTER (WHERE ${test(summed)})`,
        `${pick(["MAX(", "COUNT(DISTINCT "])}${column(aliases)})`,
      ]);
    const value = `CAST(${call()} + 10 * ${call()} AS INT) AS v`;
    const group = column(aliases);
    return chance(0.2) ? `SELECT 1 AS k, ${value} ${rest}` : `SELECT ${group} AS k, ${value} ${rest} GROUP BY ${group}`;
  };
  return query(1);
}

function randomStatistics({ pick }) {
  const table = () => {
    const rows = pick([10, 1000, 100_000, 10_000_000]);
    const column = (name) => ({
      name,
      distinct: pick([5, 10, rows / 2, rows]),
      nullShare: 0,
      bytes: 4,
      range: [0, 100],
    });
    return { rows, columns: ["k", "v"].map(column) };
  };
  return Object.fromEntries(TABLES.map((name) => [name, table()]));
}

/** What tells that each rewrite has been at work. */
const SIGNS = {
  order: (before, after) => scans(before).length === scans(after).length && `${scans(before)}` !== `${scans(after)}`,
  impliedTerms: (before, after) => nodes(after, "filter").length > nodes(before, "filter").length,
  reduction: (before, after) => scans(after).length > scans(before).length,
  extremes: (before, after) => filtering(after).length < filtering(before).length,
  eagerAggregation: (before, after) =>
    nodes(after, "aggregate").length - nodes(before, "aggregate").length >
    Math.max(0, filtering(before).length - filtering(after).length),
};
const scans = (plan) => nodes(plan, "scan").map(({ relation }) => relation.id);
const filtering = (plan) => nodes(plan, "join").filter(({ type }) => type === "semi" || type === "anti");

test("costed plans keep their rows through inserts and deletes", () => {
  const seen = Object.fromEntries(Object.keys(SIGNS).map((name) => [name, 0]));
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = seeded(seed);
    const sql = randomQuery(random);
    const place = `seed ${seed}: ${sql}`;
    const naive = bound(sql);
    const written = { job: continuous(naive), snapshot: snapshot(naive) };
    const costed = ["job", "job", "snapshot"].map((mode) => {
      const plan = chooseJoins(written[mode], { mode, statistics: randomStatistics(random), lossyValues: "error" });
      for (const [name, shows] of Object.entries(SIGNS)) if (shows(written[mode], plan)) seen[name]++;
      expect(plan.fields, place).toEqual(naive.fields);
      if (mode === "job") expect(isAppendOnly(plan), place).toBe(isAppendOnly(written.job));
      return plan;
    });
    const runs = [naive, ...costed].map((plan) => new Run(plan));
    const tables = Object.fromEntries(TABLES.map((name) => [name, []]));
    const value = () => random.pick([null, 0, 1, 1, 2]);
    for (let commit = 0; commit < 3; commit++) {
      for (const [name, rows] of Object.entries(tables)) {
        const deleted = name === "log" ? [] : rows.splice(random.below(rows.length + 1), random.below(3));
        const inserted = Array.from({ length: 2 }, () => [value(), value(), ""]);
        rows.push(...inserted);
        for (const run of runs) run.push(name, [...deleted, ...inserted], [...deleted.map(() => -1), 1, 1]);
      }
      const [expected, ...others] = runs.map((run) => run.commit());
      for (const rows of others) expect(rows, place).toEqual(expected);
    }
  }
  if (process.env.PLAN_SEEDS) console.log(seen);
  for (const [name, count] of Object.entries(seen)) expect(count, name).toBeGreaterThan(SEEDS / 100);
}, 600_000);
