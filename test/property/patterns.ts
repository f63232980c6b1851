/** Random MATCH_RECOGNIZE, over streams and over tables that change. DuckDB has none, so the modes check each other. */
import { flinkOnly, sql } from "./dialects.ts";
import { timedTable } from "./event-time.ts";
import { expression, predicate, relating, someType, typed } from "./expressions.ts";
import { sample, times } from "./sources.ts";
import { CHANGING_TABLES, COLUMNS, TYPICAL_ROWS } from "./tables.ts";
import { isOrdered } from "./types.ts";

const VARIABLES = ["A", "B", "C"];
const QUANTIFIERS = ["", "", "{0,2}", "+", "+?", "{1,2}"];
/** These may not follow a greedy variable. */
const OPTIONAL = ["?", "*", "*?"];

const columnsOf = (variable, read = (column) => column) =>
  COLUMNS.map(({ name, type }) => typed(type, sql`${read(`${variable}.${name}`)}`));

/** Some of what can be read of a variable's rows. */
function valuesOf(random, variable) {
  const [column] = sample(random, columnsOf(variable), 1, 1);
  const item = expression(random, { columns: columnsOf(variable) }, "int");
  return [
    ...columnsOf(variable, (name) => random.pick([name, name, `FIRST(${name})`, `LAST(${name}, 1)`])),
    typed("bigint", sql`COUNT(${column})`),
    typed("bigint", sql`SUM(${variable}.n)`),
    typed("int", sql`AVG(${item})`),
    typed("array", sql`ARRAY_AGG(${item})`),
    typed("string", sql`LISTAGG(${variable}.s)`),
    ...(isOrdered(column.type) ? [typed(column.type, sql`MAX(${column})`)] : []),
  ];
}

export function patternQuery(context) {
  const { random } = context;
  const table = random.chance(0.5) ? timedTable(context) : random.pick(CHANGING_TABLES);
  const variables = VARIABLES.slice(0, 1 + random.below(VARIABLES.length));
  const last = variables.length - 1;
  const terms = variables.map(
    (name, at) =>
      name + random.pick(at === last ? ["", "", "+?", "{2}"] : [...QUANTIFIERS, ...(at === 0 ? OPTIONAL : [])]),
  );
  const definitions = sample(random, variables, 1, variables.length).map((name) => {
    const [own, others] = [columnsOf(name), valuesOf(random, random.pick(variables))];
    const condition = random.chance(0.5)
      ? predicate(random, { columns: own })
      : relating(random, own, others, ["<>", ">="]);
    return sql`${name} AS ${condition} IS NOT FALSE`;
  });
  const scope = {
    columns: [...variables.flatMap((name) => valuesOf(random, name)), typed("timestamp", sql`MATCH_ROWTIME()`)],
  };
  const measures = times(1 + random.below(3), () => expression(random, scope, someType(random, scope)));
  const names = measures.map((_, at) => `c${at}`);
  const text = sql`SELECT ${names} FROM (SELECT * FROM ${table} WHERE ts IS NOT NULL) MATCH_RECOGNIZE (
    ${random.pick(["", "PARTITION BY b", "PARTITION BY k"])} ORDER BY ${random.pick(["ts", "ts, id DESC"])}
    MEASURES ${measures.map((measure, at) => sql`${measure} AS ${names[at]}`)}
    AFTER MATCH SKIP ${random.pick(["PAST LAST ROW", "TO NEXT ROW"])}
    PATTERN (${terms.join(" ")}) ${random.pick(["", "WITHIN INTERVAL '7' SECOND"])} DEFINE ${definitions})`;
  return { text: flinkOnly(text), types: measures.map(({ type }) => type), rows: TYPICAL_ROWS };
}
