import { afterAll, expect, test } from "bun:test";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pickColumns } from "../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { KernelMemoryError } from "../../../core/kernel/kernel.ts";
import * as build from "../../../core/plan/build.ts";
import { needsDuckDb } from "../../../core/plan/duckdb/placement.ts";
import { literal } from "../../../core/types/expression.ts";
import * as t from "../../../core/types/sql-type.ts";
import { BatchExecutor } from "../../../runtime/execution/batch/executor.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { SAMPLES } from "../../core/formats/arrow-samples.ts";

const temporaryDirectory = mkdtempSync(join(tmpdir(), "mtbin-batch-'"));
afterAll(() => rmSync(temporaryDirectory, { recursive: true }));
const newSpillPath = () => join(temporaryDirectory, crypto.randomUUID());
const executor = new BatchExecutor({ newKernel, newSpillPath, disk: systemDisk, memoryLimitBytes: 48 * 2 ** 20 });
const context = { timeZone: "UTC", nowMs: () => 0, random: () => 0.5 };

const ascending = (column) => ({ column, descending: false, nullsFirst: true });
const sorted = (input, ...columns) => build.sort(input, { order: columns.map(ascending), offset: 0, limit: null });
const firstKeys = [{ left: 0, right: 0, nullsMatch: false }];

function table(...types) {
  const columns = types.map((type, index) => ({ name: `c${index}`, type }));
  const watermark = literal(null, t.timestampLtz(3));
  return build.scan({ id: "t", name: "t", columns, changes: "append", key: [], stored: true, watermark });
}

/** `batches` makes the table's batches afresh for each scan. */
function run(plan, batches, options = {}) {
  async function* scan(read) {
    for (const batch of batches()) yield pickColumns(batch, read.columns);
  }
  return executor.run(plan, { scan, context, useDuckDb: true, ...options });
}

const rows = async (...args) => (await Array.fromAsync(run(...args))).flatMap(rowsOf);

/** Batches of INT columns, each a function of the row's number. */
function* counting(count, ...formulas) {
  for (let first = 0; first < count; first += 8192) {
    const length = Math.min(8192, count - first);
    const columns = formulas.map((formula) => {
      const values = new Uint8Array(new Int32Array(length).map((_, row) => formula(first + row)).buffer);
      return { type: t.INT, length, validity: null, offsets: null, values };
    });
    yield { length, columns, weights: null };
  }
}

test("a LIMIT with no order stops an endless source, and does not start DuckDB", async () => {
  let isClosed = false;
  function* endless() {
    try {
      yield* counting(Infinity, (n) => n);
    } finally {
      isClosed = true;
    }
  }
  const plan = build.pick(build.sort(table(t.INT), { order: [], offset: 8191, limit: 2 }), [0, 0]);
  expect(needsDuckDb(plan)).toBe(false);
  expect(await rows(plan, endless)).toEqual([
    [8191, 8191],
    [8192, 8192],
  ]);
  expect([isClosed, executor.isWarm]).toEqual([true, false]);
});

test("an aggregate whose groups fit in memory does not start DuckDB, nor does a filter of it", async () => {
  const counts = build.aggregate(table(t.INT), { keys: [0], calls: [build.aggregateCall("COUNT", [], t.BIGINT)] });
  const plan = build.filter(counts, call(">", [build.columnOf(counts, 1), literal(6666n, t.BIGINT)]));
  expect((await rows(plan, () => counting(20_000, (n) => n % 3))).sort()).toEqual([
    [0, 6667n],
    [1, 6667n],
  ]);
  expect(executor.isWarm).toBe(false);
});

test("a sum whose partial sums overflow is right, and one that overflows as a whole is named", async () => {
  const sums = build.aggregate(table(t.INT, t.INT), { keys: [0], calls: [build.aggregateCall("SUM", [1], t.INT)] });
  const plan = build.filter(sums, call("=", [build.columnOf(sums, 0), literal(0, t.INT)]));
  function* around(last) {
    yield batchOf(
      [t.INT, t.INT],
      [
        [0, 2e9],
        [0, 2e9],
      ],
    );
    yield* counting(
      500_000,
      (n) => n + 1,
      () => 1,
    );
    yield batchOf([t.INT, t.INT], [[0, last]]);
  }
  expect(await rows(plan, () => around(-2e9))).toEqual([[0, 2e9]]);
  expect(executor.isWarm).toBe(true);
  await expect(rows(sorted(plan, 1), () => around(1))).rejects.toThrow("4000000001 of SUM(c1) does not fit INT");
}, 60_000);

test("a partial sum that passes 38 digits is never merged", async () => {
  const [wide, largest] = [t.decimal(38, 0), 10n ** 38n - 1n];
  const input = table(t.INT, wide);
  const sums = build.aggregate(input, { keys: [0], calls: [build.aggregateCall("SUM", [1], wide)] });
  const plan = build.join(sums, build.values(sums.fields, [[0, 0n]]), { type: "semi", keys: [], condition: null });
  const batches = () => [
    batchOf(
      [t.INT, wide],
      [
        [0, largest],
        [0, largest],
      ],
    ),
  ];
  await expect(rows(plan, batches)).rejects.toThrow(KernelMemoryError);
  const attempt = { spills: true, canBeginAgain: false };
  await expect(rows(plan, batches, { attempt })).rejects.toThrow("SUM(c1) does not fit DECIMAL(38, 0)");
}, 60_000);

test("every value passes through DuckDB unchanged", async () => {
  for (const { type, values } of SAMPLES) {
    const expected = [...values, null].map((value, index) => [index, value]);
    const plan = sorted(table(t.INT, type), 0);
    expect(needsDuckDb(plan)).toBe(true);
    expect(await rows(plan, () => [batchOf([t.INT, type], expected.toReversed())])).toEqual(expected);
  }
}, 30_000);

test("a user's text stays text", async () => {
  const text = "'); DROP TABLE t0; -- \\x00 \0";
  const input = table(t.STRING);
  const condition = call("=", [build.columnOf(input, 0), literal(text, t.STRING)]);
  const plan = build.join(input, input, { type: "semi", keys: firstKeys, condition });
  expect(await rows(plan, () => [batchOf([t.STRING], [[text], ["other"]])])).toEqual([[text]]);
});

test("a self-join scans its table once", async () => {
  const input = table(t.INT, t.INT);
  const plan = build.join(build.pick(input, [0]), build.pick(input, [1]), {
    type: "inner",
    keys: firstKeys,
    condition: null,
  });
  let scans = 0;
  const result = await rows(sorted(plan, 0), () => {
    scans++;
    return counting(
      3,
      (n) => n,
      (n) => n + 1,
    );
  });
  expect([result, scans]).toEqual([
    [
      [1, 1],
      [2, 2],
    ],
    1,
  ]);
});

test("rows with no columns are counted", async () => {
  const input = build.pick(table(t.INT), []);
  const plan = build.join(input, input, { type: "inner", keys: [], condition: null });
  expect(await rows(plan, () => counting(2, (n) => n))).toEqual([[], [], [], []]);
});

test("runs overlap, and one that is abandoned leaves the others alone", async () => {
  const plan = sorted(table(t.INT), 0);
  const [a, b, abandoned] = [1, 2, 3].map((step) => run(plan, () => counting(10_000, (n) => (9999 - n) * step)));
  const firsts = await Promise.all([a.next(), b.next(), abandoned.next()]);
  await abandoned.return();
  const rests = await Promise.all([Array.fromAsync(a), Array.fromAsync(b)]);
  for (const [index, rest] of rests.entries()) {
    const expected = Array.from({ length: 10_000 }, (_, n) => [n * (index + 1)]);
    expect([firsts[index].value, ...rest].flatMap(rowsOf)).toEqual(expected);
  }
});

test.each([
  ["a source", sorted(build.filter(table(t.INT), literal(false, t.BOOLEAN)), 0), Infinity],
  ["a query", sorted(build.join(table(t.INT), table(t.INT), { type: "inner", keys: [], condition: null }), 0), 2e5],
])("a signal cancels %s that would not end", async (_, plan, count) => {
  const limited = { ...plan, limit: 1 };
  const running = rows(limited, () => counting(count, (n) => n), { signal: AbortSignal.timeout(200) });
  await expect(running).rejects.toThrow("timed out");
  expect(await rows(sorted(table(t.INT), 0), () => counting(2, (n) => -n))).toEqual([[-1], [0]]);
});

test("what DuckDB spills comes back whole, and its files go", async () => {
  const count = 2 ** 21;
  const shuffled = (n) => Math.imul(n, 2_654_435_761) & (count - 1);
  const payloads = [1, 2, 3, 4, 5].map((salt) => (key) => Math.imul(key + salt, 40_503 * salt));
  const formulas = [shuffled, ...payloads.map((payload) => (n) => payload(shuffled(n)))];
  // The second round spills to the names that the first has used.
  for (let round = 0; round < 2; round++) {
    let [next, wrong, spilled] = [0, 0, false];
    for await (const batch of run(sorted(table(...formulas.map(() => t.INT)), 0), () => counting(count, ...formulas))) {
      spilled ||= readdirSync(temporaryDirectory, { recursive: true }).length > 1;
      const [keys, ...others] = batch.columns.map(({ values }) => new Int32Array(values.buffer));
      for (let row = 0; row < batch.length; row++, next++) {
        if (keys[row] !== next || others.some((values, index) => values[row] !== payloads[index](next))) wrong++;
      }
    }
    expect({ next, wrong, spilled }).toEqual({ next: count, wrong: 0, spilled: true });
    expect(readdirSync(temporaryDirectory)).toEqual([]);
  }
}, 60_000);

test("partial groups that outgrow their memory are merged", async () => {
  const groups = 300_000;
  const calls = [build.aggregateCall("COUNT", [], t.BIGINT), build.aggregateCall("SUM", [1], t.INT)];
  const plan = build.aggregate(table(t.INT, t.INT), { keys: [0], calls });
  const seen = new Uint8Array(groups);
  let wrong = 0;
  for await (const batch of run(plan, () =>
    counting(
      2 * groups,
      (n) => n % groups,
      (n) => n,
    ),
  )) {
    const [keys, counts, sums] = batch.columns.map(({ values }) => new Int32Array(values.buffer));
    for (const [row, key] of keys.entries()) {
      if (seen[key]++ > 0 || counts[2 * row] !== 2 || sums[row] !== 2 * key + groups) wrong++;
    }
  }
  expect({ wrong, isMissing: seen.includes(0) }).toEqual({ wrong: 0, isMissing: false });
}, 60_000);
