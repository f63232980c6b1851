/** Random queries of the shapes that the planner rewrites by cost, mostly over tables that it takes for large. */
import { seeded } from "../support/random.ts";
import { aggregateCall } from "./aggregates.ts";
import { joined, sql } from "./dialects.ts";
import { COMPARISONS, expression, predicate, relating, someType } from "./expressions.ts";
import { columnNamed, sample, select, shuffled, table, times } from "./sources.ts";
import { CHANGING_TABLES, PADDED_TABLES } from "./tables.ts";

export const randomJoinQuery = (seed) => ({ ...query({ random: seeded(seed), aliases: 0 }), isCosted: true });

function query(context) {
  const { random } = context;
  const { source, tables, terms } = someJoins(context, 2 + random.below(3));
  const where = [sql`WHERE ${joined([...terms, ...times(random.below(3), () => subquery(context, tables))], " AND ")}`];
  if (random.chance(0.35)) return select(sample(random, source.columns, 1, 4), source, where);
  const measured = random.pick(tables);
  const calls = times(1 + random.below(2), () =>
    aggregateCall(random, { columns: measured.columns }, random.pick(["int", "bigint", "bigint", "decimal", "string"])),
  );
  const keys = sample(random, random.pick(tables).columns, 0, 1);
  return select([...keys, ...calls], source, [...where, keys.length > 0 && sql`GROUP BY ${keys}`]);
}

const someTable = (context) =>
  table(context, context.random.pick(context.random.chance(0.6) ? PADDED_TABLES : CHANGING_TABLES));

function equality(random, left, right) {
  if (random.chance(0.15)) return relating(random, left.columns, right.columns, ["=", "IS NOT DISTINCT FROM"]);
  const name = random.pick(["k", "k", "k", "id", "n"]);
  return sql`${columnNamed(left, name)} = ${columnNamed(right, name)}`;
}

/** The tables are listed in any order, so that the one that is written often needs a cross join. */
function someJoins(context, count) {
  const { random } = context;
  const inner = times(count, () => someTable(context));
  const outer = random.chance(0.25) ? [someTable(context)] : [];
  const tables = [...inner, ...outer];
  const test = (one) => predicate(random, one, 0);
  const [a, b] = shuffled(random, tables);
  const terms = [
    "TRUE",
    ...inner.slice(1).map((one, index) => equality(random, random.pick(inner.slice(0, index + 1)), one)),
    ...(random.chance(0.4) ? [test(a)] : []),
    ...(random.chance(0.3) ? [sql`${columnNamed(a, "id")} IN (1, 2, 5)`] : []),
    ...(b && random.chance(0.25) ? [sql`(${test(a)} AND ${test(b)} OR ${test(a)} AND ${test(b)})`] : []),
  ];
  const listed = shuffled(random, inner).map(({ text }) => text);
  const attached = outer.map((one) => sql`LEFT JOIN ${one.text} ON ${equality(random, random.pick(inner), one)}`);
  const text = joined([joined(listed, " CROSS JOIN "), ...attached], " ");
  return { source: { text, columns: tables.flatMap(({ columns }) => columns) }, tables, terms };
}

function subquery(context, outer) {
  const { random } = context;
  const { source, tables, terms } = someJoins(context, 1 + random.below(2));
  const [own, other] = [tables[0], random.pick(outer)];
  const rest = (...more) => sql`FROM ${source.text} WHERE ${joined([...terms, ...more], " AND ")}`;
  const key = equality(random, other, own);
  const negation = random.pick(["", "NOT "]);
  const type = someType(random, other, (one) => one === "int" || one === "bigint");
  return random.pick([
    () => sql`${negation}EXISTS (SELECT * ${rest(key)})`,
    () => sql`${negation}EXISTS (SELECT * ${rest(key, relating(random, own.columns, other.columns, COMPARISONS))})`,
    () => sql`${columnNamed(other, "k")} IN (SELECT ${columnNamed(own, "k")} ${rest()})`,
    () => {
      const value = aggregateCall(random, { columns: own.columns }, type);
      return sql`${expression(random, other, type, 0)} ${random.pick(COMPARISONS)} (SELECT ${value} ${rest(key)})`;
    },
  ])();
}
