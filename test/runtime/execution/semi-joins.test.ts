import { expect, spyOn, test } from "bun:test";
import { batchOf, columnOf, valuesOf } from "../../../core/batch/values.ts";
import { Evaluator } from "../../../core/expression/evaluator.ts";
import { canFilterBy, keyFilterOf } from "../../../core/expression/key-filter.ts";
import { call } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as t from "../../../core/types/sql-type.ts";
import * as exchange from "../../../runtime/execution/duckdb/exchange.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { seeded } from "../../support/random.ts";
import { DOMAINS, rowsBothWays } from "./both-ways.ts";

const kernel = newKernel();
const TYPES = [t.INT, t.INT];

function table(id) {
  const columns = TYPES.map((type, index) => ({ name: `c${index}`, type }));
  const watermark = literal(null, t.timestampLtz(3));
  return build.scan({ id, name: id, columns, changes: "append", key: [], stored: true, watermark });
}

const below = (plan, column, bound) =>
  build.filter(plan, call("<", [build.columnOf(plan, column), literal(bound, t.INT)]));
const join = (left, right, type, key) =>
  build.join(left, right, { type, keys: [{ nullsMatch: false, ...key }], condition: null });

function passing(type, keys, values) {
  const predicate = keyFilterOf(kernel, columnOf(type, keys))(columnRef(0, type));
  const rows = new Evaluator([predicate], kernel, { timeZone: "UTC" }).select(
    batchOf(
      [type],
      values.map((value) => [value]),
    ),
  );
  return Array.from(rows, (row) => values[row]);
}

test.each(Object.values(DOMAINS).filter(([type]) => canFilterBy(type)))(
  "a key filter passes its keys (%#)",
  (type, values) => {
    for (const keys of [[], [null], values, ...values.map((value) => [value, null])]) {
      const passed = passing(type, keys, [...values, null]);
      expect(passed).toEqual(expect.arrayContaining(valuesOf(columnOf(type, keys)).filter((key) => key !== null)));
      expect(passed).not.toContain(null);
    }
  },
);

test.each([
  ["close numbers", t.BIGINT, (n) => BigInt(n - 5000), 0],
  ["far numbers", t.BIGINT, (n) => BigInt(n) << 40n, 50],
  ["strings", t.STRING, (n) => `customer ${n}`, 50],
])("a key filter of %s passes few others", (_, type, valueAt, mostOthers) => {
  const values = Array.from({ length: 10_000 }, (_, n) => valueAt(n));
  const keys = values.filter((_, n) => n % 10 === 0);
  const passed = new Set(passing(type, keys, values));
  expect(passed.isSupersetOf(new Set(keys))).toBe(true);
  expect(passed.size - keys.length).toBeLessThanOrEqual(mostOthers);
});

test("only the rows that join are staged, whichever table is loaded first", async () => {
  const rows = (count, second) =>
    batchOf(
      TYPES,
      Array.from({ length: count }, (_, n) => [n, second(n)]),
    );
  const tables = { people: rows(100, (n) => n), items: rows(5000, (n) => n), sales: rows(4000, (n) => n % 100) };
  const sold = join(below(table("people"), 1, 2), table("sales"), "inner", { left: 0, right: 1 });
  const plan = join(sold, below(table("items"), 1, 4500), "inner", { left: 2, right: 0 });
  for (const itemRows of [10, 1e9]) {
    using encoding = spyOn(exchange, "encodeForDuckDb");
    const statistics = { people: { rows: 100, columns: [] }, items: { rows: itemRows, columns: [] } };
    const { duckDb, dataflow } = await rowsBothWays(plan, tables, { statistics });
    expect(duckDb).toEqual(dataflow);
    expect(encoding.mock.calls.map(([batch]) => batch.length).sort()).toEqual([2, 80, 80]);
  }
}, 60_000);

test("no row is lost through joins, groups and ranks of any kind", async () => {
  for (let seed = 0; seed < Number(process.env.ROUNDS ?? 25); seed++) {
    const { pick, chance, below: random } = seeded(seed);
    const value = () => (chance(0.1) ? null : random(8));
    const rows = () =>
      batchOf(
        TYPES,
        Array.from({ length: pick([1, 3, 6, 12]) }, () => [value(), value()]),
      );
    const joined = (depth) => {
      const type = pick(["inner", "inner", "left", "right", "full", "semi", "anti"]);
      const both = join(planOf(depth), planOf(depth), type, {
        left: random(2),
        right: random(2),
        nullsMatch: chance(0.1),
      });
      return build.pick(both, [random(both.fields.length), random(both.fields.length)]);
    };
    const order = [{ column: 1, descending: true, nullsFirst: false }];
    const planOf = (depth) =>
      depth === 0
        ? table(pick(["a", "b", "c"]))
        : pick([
            () => joined(depth - 1),
            () => joined(depth - 1),
            () => below(planOf(depth - 1), random(2), 5),
            () => build.aggregate(planOf(depth - 1), { keys: [0], calls: [build.aggregateCall("MAX", [1], t.INT)] }),
            () =>
              build.rank(planOf(depth - 1), {
                ranking: "RANK",
                partition: pick([[], [0]]),
                order,
                first: 1,
                last: 1,
                emitsRank: false,
              }),
            () => build.project(planOf(depth - 1), [call("ABS", [columnRef(0, t.INT)]), columnRef(1, t.INT)]),
            () => build.union([planOf(depth - 1), planOf(0)]),
          ])();
    const { duckDb, dataflow } = await rowsBothWays(joined(2), { a: rows(), b: rows(), c: rows() });
    expect({ seed, rows: duckDb }).toEqual({ seed, rows: dataflow });
  }
}, 600_000);
