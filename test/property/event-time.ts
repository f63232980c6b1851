/** Random queries that wait for a watermark. DuckDB has no windows of time, so its text spells each one out. */
import { aggregateCall } from "./aggregates.ts";
import { either, joined, sql } from "./dialects.ts";
import { predicate, relating, someType, sortKey, typed } from "./expressions.ts";
import { aliased, columnNamed, derived, partitionBy, sample, select, table, times } from "./sources.ts";
import { BOUNDED_TABLES, COLUMNS, STREAMS, TYPICAL_ROWS } from "./tables.ts";
import { isOrdered } from "./types.ts";

const BOUNDS = ["window_start", "window_end"];
const JOIN_TYPES = ["INNER", "LEFT", "RIGHT", "FULL"];
const seconds = (count) => `INTERVAL '${count}' SECOND`;

export function eventTimeQuery(context) {
  const forms = [
    windowAggregate,
    windowAggregate,
    groupWindow,
    cascade,
    windowRank,
    windowJoin,
    intervalJoin,
    intervalJoin,
  ];
  return context.random.pick([...forms, temporalJoin])(context);
}

export function timedTable(context) {
  const name = context.random.pick([...BOUNDED_TABLES, ...STREAMS]);
  if (STREAMS.includes(name)) context.waitsForEnd = true;
  return name;
}

function randomShape(random, kinds = ["TUMBLE", "HOP", "CUMULATE", "SESSION"]) {
  const kind = random.pick(kinds);
  const step = 2 + random.below(4);
  const size = kind === "HOP" || kind === "CUMULATE" ? step * (1 + random.below(3)) : step;
  return { kind, step, size, offset: kind === "SESSION" ? 0 : random.pick([0, 0, 1]), keyed: random.chance(0.6) };
}

function duckWindows(name, { kind, step, size, offset, keyed }) {
  if (kind === "SESSION") {
    const key = keyed ? "k" : "id * 0";
    return `(SELECT *, min(ts) OVER w AS window_start, max(ts) OVER w + ${seconds(step)} AS window_end FROM
      (SELECT *, count_if(ts > earlier + ${seconds(step)} IS TRUE) OVER (PARTITION BY ${key} ORDER BY ts) AS run FROM
        (SELECT *, lag(ts) OVER (PARTITION BY ${key} ORDER BY ts) AS earlier FROM ${name}))
      WINDOW w AS (PARTITION BY ${key}, run))`;
  }
  const floor = (length) => `time_bucket(${seconds(length)}, ts, TIMESTAMP '1970-01-01' + ${seconds(offset)})`;
  const start = kind === "CUMULATE" ? floor(size) : `${floor(step)} - i * ${seconds(step)}`;
  const length = kind === "CUMULATE" ? `(i + 1) * ${seconds(step)}` : seconds(size);
  return `(SELECT *, ${start} AS window_start, window_start + ${length} AS window_end
    FROM ${name}, range(${size / step}) AS steps(i) WHERE ts < window_end)`;
}

function windowed(context, shape) {
  const { kind, step, size, offset, keyed } = shape;
  const name = timedTable(context);
  const lengths = [...(kind === "HOP" || kind === "CUMULATE" ? [step] : []), size, ...(offset ? [offset] : [])];
  const input = `TABLE ${name}${kind === "SESSION" && keyed ? " PARTITION BY k" : ""}`;
  const call = `TABLE(${kind}(${input}, DESCRIPTOR(ts), ${lengths.map(seconds).join(", ")}))`;
  const columns = [...COLUMNS, ...BOUNDS.map((bound) => ({ name: bound, type: "timestamp" }))];
  const source = aliased(context, either(call, duckWindows(name, shape)), columns, (TYPICAL_ROWS * size) / step);
  const keys = kind === "SESSION" && keyed ? ["k"] : [];
  const bounds = [...BOUNDS, ...keys].map((bound) => columnNamed(source, bound));
  return { ...source, bounds, arrival: columnNamed(source, "id") };
}

const someKeys = (random, source) => sample(random, source.columns.slice(2, 8), 0, 1);
const someCalls = (random, source) =>
  times(1 + random.below(2), () => aggregateCall(random, source, someType(random, source)));
const someFilter = (random, source) => random.chance(0.3) && sql`WHERE ${predicate(random, source)}`;

function windowAggregate(context) {
  const { random } = context;
  const source = windowed(context, randomShape(random));
  const extra = someKeys(random, source);
  const grouping = extra.length > 0 && random.chance(0.3) ? [sql`ROLLUP (${extra})`] : extra;
  const items = [...source.bounds, ...extra, ...someCalls(random, source)];
  return select(items, source, [someFilter(random, source), sql`GROUP BY ${[...source.bounds, ...grouping]}`]);
}

/** The older form, `GROUP BY TUMBLE(…)`. */
function groupWindow(context) {
  const { random } = context;
  const shape = { ...randomShape(random, ["TUMBLE", "HOP", "SESSION"]), offset: 0 };
  const name = timedTable(context);
  const source = aliased(context, either(name, duckWindows(name, shape)), COLUMNS, TYPICAL_ROWS);
  const args = sql`${[columnNamed(source, "ts"), ...(shape.kind === "HOP" ? [seconds(shape.step)] : []), seconds(shape.size)]}`;
  const bounds = ["START", "END"].map((end, at) =>
    typed("timestamp", either(sql`${shape.kind}_${end}(${args})`, BOUNDS[at])),
  );
  const keys = shape.keyed ? [columnNamed(source, "k")] : [];
  const window = either(sql`${shape.kind}(${args})`, BOUNDS);
  return select([...bounds, ...keys, ...someCalls(random, source)], source, [sql`GROUP BY ${[...keys, window]}`]);
}

/** Windows over the results of smaller ones. */
function cascade(context) {
  const size = 2 + context.random.below(2);
  const name = timedTable(context);
  const flink = `SELECT window_end AS c0, SUM(n) AS c1, MAX(top) AS c2 FROM TABLE(TUMBLE(
    (SELECT window_time AS t, COUNT(*) AS n, MAX(s) AS top FROM TABLE(TUMBLE(TABLE ${name}, DESCRIPTOR(ts), ${seconds(size)}))
      GROUP BY window_start, window_end, window_time, k), DESCRIPTOR(t), ${seconds(size * 3)})) GROUP BY window_start, window_end`;
  const windows = duckWindows(name, { kind: "TUMBLE", step: size * 3, size: size * 3, offset: 0 });
  const duck = `SELECT window_end AS c0, COUNT(*) AS c1, MAX(s) AS c2 FROM ${windows} GROUP BY window_end`;
  return { text: either(flink, duck), types: ["timestamp", "bigint", "string"], rows: TYPICAL_ROWS };
}

function windowRank(context) {
  const { random } = context;
  const source = windowed(context, randomShape(random));
  const key = random.pick(source.columns.slice(1).filter(({ type }) => isOrdered(type)));
  const partition = partitionBy([...source.bounds, ...someKeys(random, source)]);
  const order = [sortKey(random, key), source.arrival];
  const rank = typed("bigint", sql`ROW_NUMBER() OVER (${partition} ORDER BY ${order})`);
  const ranked = derived(context, select([rank, key, source.arrival, source.bounds[1]], source));
  return select(ranked.columns.slice(random.below(2)), ranked, [
    sql`WHERE ${ranked.columns[0]} <= ${1 + random.below(2)}`,
  ]);
}

function joinOf(context, left, right, terms) {
  const { random } = context;
  if (random.chance(0.6)) terms.push(sql`${columnNamed(left, "k")} = ${columnNamed(right, "k")}`);
  if (random.chance(0.3)) terms.push(relating(random, left.columns, right.columns, ["<", "<>", ">="]));
  const condition = joined(terms, " AND ");
  const items = (side) => [columnNamed(side, "id"), ...sample(random, side.columns, 0, 2)];
  if (random.chance(0.2)) {
    const exists = sql`${random.pick(["", "NOT "])}EXISTS (SELECT 1 FROM ${right.text} WHERE ${condition})`;
    return select(items(left), left, [sql`WHERE ${exists}`]);
  }
  const text = sql`${left.text} ${random.pick(JOIN_TYPES)} JOIN ${right.text} ON ${condition}`;
  return select([...items(left), ...items(right)], { text, rows: left.rows * 3 });
}

function windowJoin(context) {
  const shape = randomShape(context.random, ["TUMBLE", "HOP", "CUMULATE"]);
  const [left, right] = times(2, () => windowed(context, shape));
  return joinOf(
    context,
    left,
    right,
    left.bounds.map((bound, index) => sql`${bound} = ${right.bounds[index]}`),
  );
}

function intervalJoin(context) {
  const { random } = context;
  const [left, right] = times(2, () => table(context, timedTable(context)));
  const [from, to] = times(2, () => random.below(11) - 5).sort((a, b) => a - b);
  const bound = (operators, by) =>
    sql`${columnNamed(right, "ts")} ${random.pick(operators)} ${columnNamed(left, "ts")} ${by < 0 ? "-" : "+"} ${seconds(Math.abs(by))}`;
  return joinOf(context, left, right, [bound([">", ">="], from), bound(["<", "<="], to)]);
}

function temporalJoin(context) {
  const { random } = context;
  const left = table(context, timedTable(context));
  const [name, type] = [timedTable(context), random.pick(["INNER", "LEFT"])];
  const [key, time] = ["k", "ts"].map((column) => columnNamed(left, column));
  const versions = either(
    sql`latest_${name} FOR SYSTEM_TIME AS OF ${time}`,
    sql`LATERAL (SELECT * FROM ${name} AS v WHERE v.k = ${key} AND v.ts <= ${time} ORDER BY v.ts DESC, v.id DESC LIMIT 1)`,
  );
  const right = aliased(
    context,
    versions,
    COLUMNS.filter((column) => ["id", "k", "s", "ts"].includes(column.name)),
    1,
  );
  const text = sql`${left.text} ${type} JOIN ${right.text} ON ${key} = ${columnNamed(right, "k")}`;
  return select([left.arrival, ...sample(random, right.columns, 1, 3)], { text, rows: left.rows });
}
