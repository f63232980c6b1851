/**
 * The input of one round: tables with the same columns, each fed in another way, and the changes of each commit.
 * A commit says what to do to the engine, and what rows every table then holds.
 */
import { sql } from "./dialects.ts";
import { literalOf, TYPES } from "./types.ts";

export const COLUMNS = Object.entries({
  id: "int",
  k: "int",
  n: "bigint",
  d: "decimal",
  w: "wide",
  f: "double",
  s: "string",
  b: "boolean",
  dt: "date",
  ts: "timestamp",
  ns: "nanos",
  xs: "array",
}).map(([name, type]) => ({ name, type }));

export const CHANGING_TABLES = ["plain", "keyed", "parted", "cdc", "keyed_cdc", "appended", "live_copy", "full_copy"];
/** These have watermarks. A bounded one is read once, and a stream grows until its last commit closes every window. */
export const BOUNDED_TABLES = ["events", "clicks"];
export const STREAMS = ["ticks", "tocks"];
/** In these, `id` grows in the order of arrival. */
export const APPEND_ONLY_TABLES = ["appended", ...BOUNDED_TABLES, ...STREAMS];
/** These views hide many more rows than they show. The planner sees those too, and so finds its rewrites worth making. */
export const PADDED_TABLES = ["large_log", "large_cdc"];
export const TYPICAL_ROWS = 10;

const KEYS = 12;
const PADDING_ROWS = 600;
const PADDING = "padding";
const START_MS = Date.parse("2025-01-01T00:00:00Z");
const DISORDER_MS = 4000;
const END_OF_STREAM = { id: -1, ts: "2025-06-01 00:00:00" };

export const columnList = sql`${COLUMNS.map(({ name, type }) => sql`${name} ${TYPES[type].name}`)}`;
export const valuesOf = (rows) =>
  sql`VALUES ${rows.map((row) => sql`(${COLUMNS.map(({ name, type }) => literalOf(type, row[name]))})`)}`;

const KEY = ", PRIMARY KEY (id) NOT ENFORCED";
const WATERMARK = `, WATERMARK FOR ts AS ts - INTERVAL '${DISORDER_MS / 1000 + 1}' SECOND`;
const WATCHED = ", 'source.monitor-interval' = '1 h'";
const stored = (name, constraint = "") => `CREATE TABLE ${name} (${columnList.flink}${constraint})`;
const files = (name, format, constraint, options = "") =>
  `${stored(name, constraint)} WITH ('connector' = 'filesystem', 'path' = '${name}', 'format' = '${format}'${options})`;

export const DEFINITIONS = [
  stored("plain"),
  stored("keyed", KEY),
  `${stored("parted")} PARTITIONED BY (b)`,
  files("cdc", "debezium-json", "", WATCHED),
  files("keyed_cdc", "debezium-json", KEY, WATCHED),
  files("appended", "json", "", WATCHED),
  ...BOUNDED_TABLES.map((name) => files(name, "json", WATERMARK)),
  ...STREAMS.map((name) => files(`raw_${name}`, "json", WATERMARK, WATCHED)),
  ...STREAMS.map((name) => `CREATE VIEW ${name} AS SELECT * FROM raw_${name} WHERE id >= 0`),
  ...[...BOUNDED_TABLES, ...STREAMS].map(
    (name) => `CREATE VIEW latest_${name} AS SELECT id, k, s, ts FROM
      (SELECT *, ROW_NUMBER() OVER (PARTITION BY k ORDER BY ts DESC) AS rn FROM ${name}) WHERE rn = 1`,
  ),
  files("raw_large_log", "json", "", WATCHED),
  files("raw_large_cdc", "debezium-json", "", WATCHED),
  ...PADDED_TABLES.map(
    (name) => `CREATE VIEW ${name} AS SELECT * FROM raw_${name} WHERE s IS DISTINCT FROM '${PADDING}'`,
  ),
  "CREATE MATERIALIZED TABLE live_copy FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM keyed_cdc",
  "CREATE MATERIALIZED TABLE full_copy FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM cdc",
];

/** Each is `{statements, files, contents}`. The first one's files must be there before the tables are defined. */
export function commitsOf(random, count) {
  const rows = {
    plain: [],
    keyed: [],
    parted: [],
    cdc: [],
    keyed_cdc: [],
    appended: [],
    events: [],
    clicks: [],
    ticks: [],
    tocks: [],
  };
  return Array.from({ length: count }, (_, index) => {
    const some = (change) => Array.from({ length: index === 0 ? 12 : random.below(9) }, change).flat();
    const deleteShare = index === 0 ? 0.05 : random.pick([0.2, 0.3, 0.7]);
    const statements = ["plain", "keyed", "parted"].flatMap((name) =>
      changeStored(random, name, rows[name], index === 0),
    );
    const lines = {
      cdc: some(() => changeEvents(random, rows.cdc, deleteShare)),
      keyed_cdc: some(() => keyedChangeEvents(random, rows.keyed_cdc, deleteShare)),
      appended: some(() => append(rows.appended, randomRow(random))),
    };
    for (const name of index === 0 ? BOUNDED_TABLES : []) lines[name] = some(() => appendEvent(random, rows[name]));
    for (const name of STREAMS) {
      const events = Array.from({ length: 1 + random.below(6) }, () => appendEvent(random, rows[name]));
      lines[`raw_${name}`] = index === count - 1 ? [...events, END_OF_STREAM] : events;
    }
    const padding = index === 0 ? paddingRows() : [];
    lines.raw_large_log = [...padding, ...lines.appended];
    lines.raw_large_cdc = [...padding.map((after) => ({ op: "c", before: null, after })), ...lines.cdc];
    const copies = { live_copy: rows.keyed_cdc, full_copy: rows.cdc, large_log: rows.appended, large_cdc: rows.cdc };
    return {
      statements: [...statements, "ALTER MATERIALIZED TABLE full_copy REFRESH"],
      files: Object.entries(lines).map(([name, own]) => ({ path: `${name}/${1000 + index}.json`, lines: own })),
      contents: structuredClone({ ...rows, ...copies }),
    };
  });
}

/** A key has from five to a hundred rows, according to its column. */
const paddingRows = () =>
  Array.from({ length: PADDING_ROWS }, (_, row) => ({ id: row % 120, k: row % 6, n: row % 30, s: PADDING }));

const randomValue = (random, type) => (random.chance(0.2) ? null : random.pick(TYPES[type].values));

function randomRow(random) {
  const row = Object.fromEntries(COLUMNS.map(({ name, type }) => [name, randomValue(random, type)]));
  return { ...row, id: random.below(KEYS) };
}

const rowOrDuplicate = (random, rows) =>
  rows.length > 0 && random.chance(0.25) ? random.pick(rows) : randomRow(random);

function randomAssignment(random) {
  const { name, type } = random.pick(COLUMNS.slice(1));
  return { name, type, value: randomValue(random, type) };
}

function changed(random, row) {
  if (random.chance(0.4)) return { ...randomRow(random), id: row.id };
  const { name, value } = randomAssignment(random);
  return { ...row, [name]: value };
}

function remove(rows, matches) {
  const removed = rows.filter(matches);
  rows.splice(0, rows.length, ...rows.filter((row) => !matches(row)));
  return removed;
}

function upsert(rows, row) {
  const [before] = remove(rows, ({ id }) => id === row.id);
  rows.push(row);
  return before;
}

function append(rows, row) {
  rows.push({ ...row, id: rows.length });
  return rows.at(-1);
}

/** Time moves on by whole seconds, and goes back by less than the watermark's delay. */
function appendEvent(random, rows) {
  const ms = START_MS + rows.length * 2000 - random.below(DISORDER_MS / 1000 + 1) * 1000;
  return append(rows, { ...randomRow(random), ts: new Date(ms).toISOString().replace("T", " ").slice(0, -1) });
}

function changeStored(random, table, rows, isFirst) {
  const insert = (count) => {
    const added = Array.from({ length: count }, () => {
      const row = rowOrDuplicate(random, rows);
      if (table === "keyed") upsert(rows, row);
      else rows.push(row);
      return row;
    });
    return `INSERT INTO ${table} ${valuesOf(added).flink}`;
  };
  if (isFirst) return [insert(TYPICAL_ROWS)];
  return Array.from({ length: 1 + random.below(3) }, () => {
    if (random.chance(0.4)) return insert(1 + random.below(5));
    const [column, least] = random.chance(0.5) ? ["k", random.below(4)] : ["id", random.below(KEYS)];
    const most = least + random.pick([0, 0, 2, KEYS]);
    const where = `WHERE ${column} BETWEEN ${least} AND ${most}`;
    const matched = remove(rows, (row) => row[column] !== null && row[column] >= least && row[column] <= most);
    if (random.chance(0.5)) return `DELETE FROM ${table} ${where}`;
    const { name, type, value } = randomAssignment(random);
    rows.push(...matched.map((row) => ({ ...row, [name]: value })));
    return `UPDATE ${table} SET ${name} = ${literalOf(type, value).flink} ${where}`;
  });
}

function changeEvents(random, rows, deleteShare) {
  if (rows.length === 0 || !random.chance(deleteShare + 0.2)) {
    rows.push(rowOrDuplicate(random, rows));
    return { op: random.pick(["c", "r"]), before: null, after: rows.at(-1) };
  }
  const [before] = rows.splice(random.below(rows.length), 1);
  if (random.chance(0.6)) return [{ op: "d", before, after: null }, "null"];
  rows.push(changed(random, before));
  return { op: "u", before, after: rows.at(-1) };
}

/** With a key, `before` may be whole, the key alone, or missing. */
function keyedChangeEvents(random, rows, deleteShare) {
  if (rows.length > 0 && random.chance(deleteShare)) {
    const [before] = rows.splice(random.below(rows.length), 1);
    return { op: "d", before: random.pick([before, { id: before.id }]), after: null };
  }
  const after = rows.length > 0 && random.chance(0.3) ? changed(random, random.pick(rows)) : randomRow(random);
  const before = upsert(rows, after);
  return before ? { op: "u", before: random.pick([before, { id: after.id }, null]), after } : { op: "c", after };
}
