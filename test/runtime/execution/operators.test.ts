import { expect, test } from "bun:test";
import { call } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { needsDuckDb } from "../../../core/plan/duckdb/placement.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as t from "../../../core/types/sql-type.ts";
import { seeded } from "../../support/random.ts";
import { FIELDS, randomTable, rowsBothWays } from "./both-ways.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 30);
const FLAT = FIELDS.filter((field) => !t.isNested(field.type));
const EXACT = FLAT.filter((field) => !t.isFloating(field.type));
const SUMMABLE = EXACT.filter((field) => t.isNumeric(field.type));

/** The named columns of a table, in that order. */
function table(id, fields) {
  const watermark = literal(null, t.timestampLtz(3));
  const scan = build.scan({ id, name: id, columns: FIELDS, changes: "append", key: [], stored: true, watermark });
  return build.pick(
    scan,
    fields.map((field) => FIELDS.indexOf(field)),
  );
}

const [KEY, FLAG] = FIELDS;
const sortKey = (pick, column) => ({ column, descending: pick([true, false]), nullsFirst: pick([true, false]) });
const some = (pick, list) => list.slice(0, pick([...list.keys(), list.length]));

/** Over the columns: 0 a flag, 1 something to sum, 2 something to compare, and two more. */
function aggregateCall(pick, input) {
  const name = pick(["COUNT", "SUM", "SUM", "MIN", "MAX"]);
  const args = name === "COUNT" ? pick([[], [2], [3]]) : name === "SUM" ? [1] : [2];
  let type = name === "COUNT" ? t.notNull(t.BIGINT) : input.fields[args[0]].type;
  if (name === "SUM" && type.kind === "DECIMAL") type = t.decimal(pick([type.precision, 38]), type.scale);
  const distinct = args.length > 0 && pick([true, false, false, false]);
  return { ...build.aggregateCall(name, args, type), distinct, filter: pick([0, null, null]) };
}

function frame(pick, orderType) {
  const unit = pick(["rows", "range"]);
  const hasOffsets =
    unit === "rows" || t.isTimestamp(orderType) || (t.isNumeric(orderType) && !t.isFloating(orderType));
  const step = unit === "range" && t.isTimestamp(orderType) ? 1000 : 1;
  const isWide = unit === "range" && ["BIGINT", "DECIMAL"].includes(orderType.kind);
  const bound = (kind, steps) =>
    hasOffsets ? { kind, offset: isWide ? BigInt(steps) : steps * step } : { kind: "current" };
  const bounds = [
    bound("preceding", 3),
    bound("preceding", 1),
    { kind: "current" },
    bound("following", 1),
    bound("following", 2),
  ];
  const [start, end] = [pick([0, 1, 2, 3, 4]), pick([0, 1, 2, 3, 4])].sort();
  const orUnbounded = (index) => pick([bounds[index], bounds[index], { kind: "unbounded" }]);
  return { unit, start: orUnbounded(start), end: orUnbounded(end) };
}

const PLANS = {
  aggregate(pick) {
    const rows = table("a", [FLAG, pick(SUMMABLE), pick(EXACT), pick(FIELDS), pick(FIELDS)]);
    const input = pick([rows, build.join(rows, table("b", []), { type: "semi", keys: [], condition: null })]);
    return build.aggregate(input, { keys: some(pick, [4, 0]), calls: [1, 2].map(() => aggregateCall(pick, input)) });
  },
  join(pick) {
    const fields = [pick(FIELDS), KEY, pick(FLAT)];
    const keys = some(pick, [0, 1]).map((column) => ({ left: column, right: column, nullsMatch: pick([true, false]) }));
    const [a, b] = [2, 5].map((index) => columnRef(index, fields[2].type));
    const listed = call(pick(["<", ">=", "=", "<>"]), [a, b]);
    const unlisted = call("<", [call("ABS", [columnRef(1, t.INT)]), columnRef(4, t.INT)]);
    const condition = pick([null, listed, call("IS NOT FALSE", [listed]), call("AND", [listed, unlisted])]);
    const type = pick(["inner", "left", "right", "full", "semi", "anti"]);
    return build.join(table("a", fields), table(pick(["a", "b"]), fields), { type, keys, condition });
  },
  sort(pick) {
    const order = [0, ...some(pick, [1])].map((column) => sortKey(pick, column));
    const input = table("a", [pick(FLAT), pick(EXACT), pick(EXACT)]);
    const sort = build.sort(input, { order, offset: pick([0, 3]), limit: pick([null, 0, 10]) });
    // -0.0 and 0.0 tie, so only their value is in a definite place.
    return t.isFloating(input.fields[0].type) ? build.pick(sort, [1, 2]) : sort;
  },
  rank(pick) {
    return build.rank(table("a", [pick([KEY, pick(EXACT)]), pick(EXACT), pick(EXACT)]), {
      ranking: pick(["ROW_NUMBER", "RANK", "DENSE_RANK"]),
      partition: some(pick, [0]),
      order: [sortKey(pick, 1)],
      first: pick([1, 1, 2]),
      last: pick([2, 5, null]),
      emitsRank: pick([true, false]),
    });
  },
  over(pick) {
    const value = pick(EXACT);
    const input = table("a", [FLAG, pick(SUMMABLE), value, value, pick([pick(EXACT), pick(SUMMABLE)])]);
    const aggregate = () => ({
      kind: "aggregate",
      call: aggregateCall(pick, input),
      frame: frame(pick, input.fields[4].type),
    });
    const other = pick([
      { kind: "rank", name: pick(["ROW_NUMBER", "RANK", "DENSE_RANK", "PERCENT_RANK", "CUME_DIST"]) },
      { kind: "ntile", buckets: pick([1, 4, 100]) },
      { kind: "shift", column: 2, distance: pick([-2, 0, 1]), factor: null, fallback: pick([null, 3]) },
    ]);
    return build.over(input, {
      partition: some(pick, [0]),
      order: [sortKey(pick, 4)],
      calls: [aggregate(), aggregate(), other],
    });
  },
};

test.each(Object.keys(PLANS))(
  "DuckDB gives the dataflow's rows for a random %s",
  async (kind) => {
    let onDuckDb = 0;
    for (let seed = 0; seed < ROUNDS; seed++) {
      const { pick } = seeded(seed);
      const tables = { a: randomTable(pick, pick([0, 1, 30, 30, 30])), b: randomTable(pick, pick([0, 20, 20, 20])) };
      const plan = PLANS[kind](pick);
      if (!needsDuckDb(plan)) continue;
      onDuckDb++;
      const { duckDb, dataflow } = await rowsBothWays(plan, tables, { isOrdered: kind === "sort" });
      expect({ seed, rows: duckDb }).toEqual({ seed, rows: dataflow });
    }
    expect(onDuckDb).toBeGreaterThan(ROUNDS / 2);
  },
  120_000,
);
