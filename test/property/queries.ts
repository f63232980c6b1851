/**
 * Random queries over every relational operator. The place of a query is `{depth, outer}`: how much deeper it may
 * nest, and the columns of enclosing queries that it may read.
 */
import { seeded } from "../support/random.ts";
import { aggregateCall, windowCall } from "./aggregates.ts";
import { either, flinkOnly, joined, sql } from "./dialects.ts";
import { eventTimeQuery } from "./event-time.ts";
import { COMPARISONS, expression, predicate, relating, someType, sortKey, typed } from "./expressions.ts";
import { patternQuery } from "./patterns.ts";
import { aliased, columnNamed, derived, partitionBy, sample, select, shuffled, table, times } from "./sources.ts";
import { CHANGING_TABLES } from "./tables.ts";
import { isOrdered } from "./types.ts";

const MOST_ROWS = 400;
const EQUALITIES = ["=", "=", "=", "=", "IS NOT DISTINCT FROM"];
const deeper = (place) => ({ ...place, depth: place.depth - 1 });

/** `waitsForEnd` says that it has windows over a stream, which CONTINUOUS mode shows in full only at the end. */
export function randomQuery(seed) {
  const context = { random: seeded(seed), aliases: 0, waitsForEnd: false };
  const root = query(context, { depth: context.random.pick([0, 1, 1, 2, 2, 3]), outer: [] });
  const isPartitioned = root.types.length > 1 && isOrdered(root.types[0]) && context.random.chance(0.1);
  return { ...root, isPartitioned, waitsForEnd: context.waitsForEnd };
}

function query(context, place) {
  const common = [projection, aggregation];
  const forms = [...common, ...common, ...common, over, over, eventTimeQuery, eventTimeQuery];
  const nested = place.depth > 0 ? [namedQuery] : [];
  return context.random.pick([...forms, ...nested, setOperation, topN, deduplication, limit, patternQuery])(
    context,
    place,
  );
}

/** A WITH whose query is read twice. */
function namedQuery(context, place) {
  const { random } = context;
  const name = `w${context.aliases++}`;
  const named = query(context, { depth: place.depth - 1, outer: [] });
  const columns = named.types.map((type, index) => ({ name: `c${index}`, type }));
  const [left, right] = times(2, () => aliased(context, name, columns, named.rows));
  const condition = relating(random, left.columns, right.columns, EQUALITIES);
  const both = { text: sql`${[left.text, right.text]}`, rows: named.rows ** 2 / 3 };
  const body =
    named.rows < 40 && random.chance(0.5)
      ? select(sample(random, [...left.columns, ...right.columns], 1, 4), both, [sql`WHERE ${condition}`])
      : select(left.columns, left, [
          sql`WHERE ${random.pick(["", "NOT "])}EXISTS (SELECT * FROM ${right.text} WHERE ${condition})`,
        ]);
  return { ...body, text: sql`WITH ${name} AS (${named.text}) ${body.text}` };
}

function single(context, place) {
  const { random } = context;
  if (place.depth > 0 && random.chance(0.65)) return derived(context, query(context, deeper(place)));
  return table(context, random.pick([...CHANGING_TABLES, "plain", "keyed", "cdc", "events"]));
}

function from(context, place) {
  let source = single(context, place);
  for (let share = 0.4; context.random.chance(share) && source.rows < MOST_ROWS / 4; share /= 2) {
    source = context.random.pick([join, join, join, join, join, unnest, lateral])(context, source, deeper(place));
  }
  return source;
}

function join(context, left, place) {
  const { random } = context;
  const right = single(context, place);
  const columns = [...left.columns, ...right.columns];
  const rows = left.rows * right.rows;
  const across = (operators) => relating(random, left.columns, right.columns, operators);
  if (rows < MOST_ROWS && random.chance(0.08))
    return { text: sql`${left.text} CROSS JOIN ${right.text}`, columns, rows };

  const ids = [left, right].map((side) => columnNamed(side, "id"));
  const keys = ids.every(Boolean) && random.chance(0.3) ? [sql`${ids[0]} = ${ids[1]}`] : [];
  if (keys.length === 0)
    keys.push(...times(random.pick(rows < MOST_ROWS ? [0, 1, 1, 1, 2] : [1, 2]), () => across(EQUALITIES)));
  const residuals = [
    () => across(COMPARISONS),
    () => sql`(${across(COMPARISONS)} OR ${predicate(random, { columns }, 0)})`,
    () => predicate(random, random.pick([left, right])),
  ];
  const terms = [...keys, ...(keys.length === 0 || random.chance(0.4) ? [random.pick(residuals)()] : [])];
  const type = random.pick(["INNER", "INNER", "LEFT", "LEFT", "RIGHT", "FULL"]);
  const text = sql`${left.text} ${type} JOIN ${right.text} ON ${joined(terms, " AND ")}`;
  return { text, columns, rows: Math.max(left.rows, right.rows, rows / 4 ** keys.length) };
}

function beside(context, left, right, rows) {
  const [keyword, condition] = context.random.pick([
    ["CROSS", ""],
    ["LEFT", " ON TRUE"],
  ]);
  const text = sql`${left.text} ${keyword} JOIN ${right.text}${condition}`;
  return { text, columns: [...left.columns, ...right.columns], rows };
}

function unnest(context, left) {
  const array = expression(context.random, left, "array");
  const names = context.random.pick([["item"], ["item", "ordinal"]]);
  const text = sql`UNNEST(${array})${names.length > 1 ? " WITH ORDINALITY" : ""}`;
  const items = aliased(
    context,
    text,
    names.map((name) => ({ name, type: "int" })),
    2,
  );
  return beside(context, left, { ...items, text: sql`${items.text} (${names})` }, left.rows * 2);
}

function lateral(context, left, place) {
  const right = derived(context, query(context, { ...place, outer: left.columns }), "LATERAL ");
  return beside(context, left, right, left.rows * right.rows);
}

/** The scope of a clause that may hold subqueries, which read the source's columns more often than not. */
function scopeOf(context, source, place) {
  const { random } = context;
  if (place.depth <= 0 || source.rows > MOST_ROWS || random.chance(0.55)) return { columns: source.columns };
  const inner = () => ({
    depth: place.depth - 1,
    outer: random.chance(0.7) ? [...source.columns, ...place.outer] : [],
  });
  const scalar = (type) => {
    const own = inner();
    const rows = from(context, { ...own, depth: own.depth - 1 });
    if (random.chance(0.75))
      return sql`(${select([aggregateCall(random, rows, type)], rows, [where(context, rows, own)]).text})`;
    const first = sql`ORDER BY ${sortKey(random, "c0")} LIMIT 1`;
    return sql`(${select([expression(random, rows, type)], rows, [where(context, rows, own), first]).text})`;
  };
  const membership = (operator) => {
    const type = someType(random, source, isOrdered);
    return sql`(${expression(random, source, type)} ${operator} (${ofTypes(context, inner(), [type]).text}))`;
  };
  const tests = [
    () => sql`(${random.pick(["", "NOT "])}EXISTS (${ofTypes(context, inner(), ["int"]).text}))`,
    () => sql`(${random.pick(["", "NOT "])}EXISTS (${query(context, inner()).text}))`,
    () => membership("IN"),
    () => membership("NOT IN"),
    () => membership(`${random.pick(COMPARISONS)} ${random.pick(["ANY", "ALL"])}`),
  ];
  return { columns: source.columns, subquery: { scalar, predicate: () => random.pick(tests)() } };
}

function where(context, source, place) {
  const { random } = context;
  const scope = scopeOf(context, source, place);
  const terms = random.chance(scope.subquery ? 0.8 : 0.3) ? [predicate(random, scope)] : [];
  for (let share = 0.75; place.outer.length > 0 && random.chance(share); share /= 3) {
    terms.push(relating(random, source.columns, place.outer, random.chance(0.7) ? EQUALITIES : COMPARISONS));
  }
  return terms.length > 0 && sql`WHERE ${joined(terms, " AND ")}`;
}

function ofTypes(context, place, types) {
  const source = from(context, place);
  const items = types.map((type) => expression(context.random, source, type));
  return select(items, source, [where(context, source, place)]);
}

function projection(context, place) {
  const { random } = context;
  const source = from(context, place);
  const own = scopeOf(context, source, place);
  const scope = random.chance(0.2) ? { ...own, columns: [...own.columns, ...place.outer] } : own;
  const items = times(1 + random.below(4), () => expression(random, scope, someType(random, scope), 2));
  const quantifier = random.chance(0.15) ? "DISTINCT " : "";
  if (random.chance(0.9)) return select(items, source, [where(context, source, place)], quantifier);

  // This fails if any rewrite lets a row reach it before the filter.
  const divisor = expression(random, source, "int", 0);
  const quotient = typed("int", sql`(12 ${either("/", "//")} NULLIF(${divisor}, 7))`);
  return select([quotient, ...items], source, [sql`WHERE ${divisor} <> 0`], quantifier);
}

function aggregation(context, place) {
  const { random } = context;
  const source = from(context, place);
  const keys = sample(random, source.columns, 0, 2);
  const call = (type) => aggregateCall(random, source, type);
  const calls = times(1 + random.below(3), () => call(random.chance(0.3) ? "bigint" : someType(random, source)));
  let grouping = keys;
  if (keys.length > 0 && random.chance(0.25)) {
    const sets = [keys, ...times(1 + random.below(2), () => sample(random, keys, 0, 1))].map((set) => sql`(${set})`);
    grouping = random.pick([sql`ROLLUP (${keys})`, sql`CUBE (${keys})`, sql`GROUPING SETS (${sets})`]);
    if (random.chance(0.5)) calls.push(typed("bigint", sql`GROUPING(${keys})`));
  }
  const kept = random.chance(0.2) ? [sql`(${predicate(random, { columns: [...keys, call("bigint")] })})`] : [];
  // Of no rows, DuckDB makes a group for an empty grouping set, and Flink does not.
  if (grouping !== keys) kept.push(either("TRUE", "COUNT(*) > 0"));
  const having = kept.length > 0 && sql`HAVING ${joined(kept, " AND ")}`;
  const clauses = [where(context, source, place), keys.length > 0 && sql`GROUP BY ${grouping}`, having];
  const shown = random.chance(0.85) ? keys : keys.slice(1);
  return { ...select([...shown, ...calls], source, clauses), rows: Math.min(source.rows, 6 ** keys.length) };
}

function setOperation(context, place) {
  const { random } = context;
  const left = random.chance(0.5) && place.depth > 0 ? query(context, deeper(place)) : narrow(context, place, 2);
  const right = ofTypes(context, deeper(place), left.types);
  const operator = random.pick(["UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]);
  return { text: sql`(${left.text}) ${operator} (${right.text})`, types: left.types, rows: left.rows + right.rows };
}

/** A few columns that can all be sorted, so that an order over them leaves only duplicates tied. */
function narrow(context, place, most = 4) {
  const { random } = context;
  const source = from(context, place);
  const items = times(1 + random.below(most), () => expression(random, source, someType(random, source, isOrdered)));
  return select(items, source, [where(context, source, place)]);
}

const totalOrder = (random, source) => shuffled(random, source.columns);

/** Where ties are left open, the modes must still agree with each other. */
function topN(context, place) {
  const { random } = context;
  const source = derived(context, narrow(context, place));
  const ranking = random.pick(["ROW_NUMBER", "ROW_NUMBER", "RANK", "DENSE_RANK"]);
  const hasTies = random.chance(ranking === "ROW_NUMBER" ? 0.15 : 0.8);
  const order = totalOrder(random, source)
    .slice(0, hasTies ? 1 : undefined)
    .map((key) => sortKey(random, key));
  const rank = sql`${ranking}() OVER (${partitionBy(sample(random, source.columns, 0, 1))} ORDER BY ${order})`;
  const item = typed("bigint", hasTies && ranking === "ROW_NUMBER" ? flinkOnly(rank) : rank);
  const ranked = derived(context, select([item, ...source.columns], source));
  const bound = random.pick(["= 1", "<= 2", "< 4", "= 2", "BETWEEN 2 AND 3"]);
  return select(ranked.columns.slice(random.below(2)), ranked, [sql`WHERE ${ranked.columns[0]} ${bound}`]);
}

/** Keeps the first or last row of each key, by time or by arrival. */
function deduplication(context, place) {
  const { random } = context;
  const source = random.chance(0.5) ? table(context, random.pick(["appended", "events"])) : from(context, place);
  const direction = random.pick(["ASC", "DESC"]);
  const time = random.chance(0.6) && source.columns.find(({ type }) => type === "timestamp");
  const byTime = time ? [sql`${time} ${direction} NULLS LAST`] : [];
  const order = either(
    time ? byTime : `PROCTIME() ${direction}`,
    source.arrival ? [...byTime, sql`${source.arrival} ${direction}`] : null,
  );
  const rank = typed(
    "bigint",
    sql`ROW_NUMBER() OVER (${partitionBy(sample(random, source.columns, 1, 2))} ORDER BY ${order})`,
  );
  const ranked = derived(context, select([rank, ...sample(random, source.columns, 1, 4)], source));
  return select(ranked.columns.slice(1), ranked, [sql`WHERE ${ranked.columns[0]} = 1`]);
}

function limit(context, place) {
  const { random } = context;
  const source = derived(context, narrow(context, place));
  const order = totalOrder(random, source).map((key) => sortKey(random, key));
  const count = random.pick([0, 1, 2, 3, 5, 8, 50]);
  const clause = sql`ORDER BY ${order} LIMIT ${count}${random.pick(["", "", " OFFSET 1", " OFFSET 3"])}`;
  return { ...select(source.columns, source, [clause]), rows: Math.min(source.rows, count + 1), isSorted: true };
}

/** Only one window numbers its rows: two could number a pair of duplicates either way round. */
function over(context, place) {
  const { random } = context;
  const source = derived(context, narrow(context, place));
  const windows = times(1 + random.below(2), (_, index) => {
    const isTotal = index === 0 && random.chance(0.6);
    const keys = totalOrder(random, source).slice(0, isTotal ? undefined : 1);
    const order = keys.map((key) => ({ key: sortKey(random, key), type: key.type }));
    return { partition: partitionBy(sample(random, source.columns, 0, 1)), order, isTotal };
  });
  const calls = windows.flatMap((window) =>
    times(1 + random.below(2), () => windowCall(random, source.columns, window)),
  );
  return select([...sample(random, source.columns, 1, 3), ...calls], source);
}
