import { describe, expect, onTestFinished, test } from "bun:test";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pickColumns } from "../../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../../core/batch/values.ts";
import { keyGroupsOf } from "../../../../core/kernel/key-groups.ts";
import { PackedRows } from "../../../../core/kernel/packed-rows.ts";
import { memoryBudgetBytes, setMemoryBudget } from "../../../../core/memory.ts";
import { BIGINT, BOOLEAN, DOUBLE, decimal, FLOAT, INT, SMALLINT, STRING } from "../../../../core/types/sql-type.ts";
import { loadBytes } from "../../../../runtime/storage/directory/stored-bytes.ts";
import { DamagedError } from "../../../../runtime/system/errors.ts";
import { MemoryStorage } from "../../../support/memory-storage.ts";
import { seeded } from "../../../support/random.ts";
import { Recorded, source, useLimits } from "./recorded.ts";

const COLUMNS = [
  [INT, [0, 1, -1, 2 ** 31 - 1, -(2 ** 31)]],
  [STRING, ["", "a", "a\0", "a\x01b", "\x02", "żółć", "x".repeat(16), "x".repeat(200), `${"x".repeat(5000)}\0`]],
  [DOUBLE, [0, -0, 1.5, -1.5, Number.NaN, Infinity]],
  [decimal(30, 0), [0n, -1n, 10n ** 25n, -(10n ** 25n)]],
  [SMALLINT, [-300, 7]],
  [FLOAT, [0, -0, 0.5]],
  [BOOLEAN, [true, false]],
  [BIGINT, [0n, 1n, -5n, 2n ** 62n]],
];
const TYPES = COLUMNS.map(([type]) => type);
const by = (column, descending = false, nullsFirst = false) => ({ column, descending, nullsFirst });
const LAYOUTS = {
  "a map": { key: [1, 0, 3], group: null, order: [] },
  "one row": { key: [], group: null, order: [] },
  "a bag in groups": { key: [0, 1, 2, 3, 4, 5, 6], group: [2, 0], order: [], signedZeros: true },
  "ordered groups": { key: [0, 1, 3, 4], group: [0], order: [by(1, true), by(0), by(4, true, true), by(3)] },
  "one ordered group": { key: [0, 1, 7], group: [], order: [by(7, true), by(1, false, true), by(0)] },
  "groups of one row": { key: [0, 1], group: [1, 0], order: [] },
};

const text = (row) => row.map((cell) => (Object.is(cell, -0) ? "-0" : `${typeof cell} ${cell}`)).join("|");
const textsOf = (batches) => [...batches].flatMap(rowsOf).map(text);
const removing = (batch) => ({ ...batch, weights: new Int32Array(batch.length).fill(-1) });

describe.each(Object.entries(LAYOUTS))("runs read as a table in memory does: %s", (_, shape) => {
  const layout = { types: TYPES, signedZeros: false, ...shape };
  const isOrdered = layout.order.length > 0;

  test.each([1, 2])("seed %d", async (seed) => {
    const random = seeded(seed);
    useLimits({ inlineBytes: 3000, runFileBytes: 100_000, unsortedBytes: 400_000, instantMergeBytes: seed * 50_000 });
    const rows = (most) =>
      batchOf(
        TYPES,
        Array.from({ length: 1 + random.below(most) }, () =>
          COLUMNS.map(([, values]) => random.pick([null, ...values])),
        ),
      );
    const changes = () => [removing(rows(200)), rows(random.pick([3, 300]))];
    const [recorded, memory] = [new Recorded(), new MemoryStorage(0, 1000)];
    let state = recorded.open();
    let [table, expected] = [state.open("t", layout), memory.open("t", layout)];
    table.write([]);
    await recorded.commit([state, source(0)]);

    for (let round = 0; round < 30; round++) {
      const batches = changes();
      expected.write(batches);
      if (random.chance(0.5)) table.write(batches);
      else {
        await recorded.commit([state, source(textsOf(expected.scan()).length, batches)]);
        memory.commit([]);
      }
      if (random.chance(0.15)) {
        await state.close();
        expect(recorded.filesOnDisk).toEqual(recorded.files);
        state = recorded.open();
        [table, expected] = [state.open("t", layout), memory.open("t", layout)];
        expect([...state.logged()]).toEqual([]);
        expect(table.rowCount).toBe(expected.rowCount);
      }
      const keys = pickColumns(rows(100), layout.key);
      expect(textsOf(table.get(keys)).sort()).toEqual([...new Set(textsOf(expected.get(keys)))].sort());
      if (layout.group) {
        const group = pickColumns(rows(1), layout.group);
        const limit = isOrdered ? random.pick([1, 5, Infinity]) : Infinity;
        const [found, wanted] = [table, expected].map((one) => textsOf(one.groups(group, limit)));
        expect(isOrdered ? found : found.sort()).toEqual(isOrdered ? wanted : wanted.sort());
      }
      await Bun.sleep(0);
    }
    expect(textsOf(table.scan()).sort()).toEqual(textsOf(expected.scan()).sort());
    await state.close();
  });
});

const NUMBERS = { types: [INT, INT, BIGINT], key: [0, 1], signedZeros: false, group: [0], order: [by(1)] };
const numbers = (from, to, rowOf = (n) => [n, 0, 1n]) =>
  batchOf(
    NUMBERS.types,
    Array.from({ length: to - from }, (_, at) => rowOf(from + at)),
  );
const countOf = (batches) => [...batches].reduce((sum, { length }) => sum + length, 0);

/** Commits the batches as the runs of a table, one each, and opens that again. */
async function stored(batches, share) {
  const recorded = new Recorded();
  const first = recorded.open(share);
  const written = first.open("t", NUMBERS);
  for (const batch of batches) written.write([batch]);
  await recorded.commit([first, source(countOf(batches))]);
  await first.close();
  recorded.reads = { count: 0, bytes: 0 };
  const state = recorded.open(share);
  onTestFinished(() => state.close());
  return { recorded, state, table: state.open("t", NUMBERS) };
}

test("a restart reads only the index, a key one block, and a missing key nearly nothing", async () => {
  const { recorded, table } = await stored([numbers(0, 50_000, (n) => [2 * n, 0, 1n])]);
  expect(recorded.reads.bytes).toBeLessThan(recorded.parts[0].bytes / 100);
  const odd = numbers(0, 2000, (n) => [50 * n + 1, 0, 1n]);
  expect(countOf(table.get(pickColumns(odd, [0, 1]))) + countOf(table.groups(pickColumns(odd, [0]), 1))).toBe(0);
  expect(recorded.reads.count).toBeLessThan(60);
  recorded.reads = { count: 0, bytes: 0 };
  expect(countOf(table.get(pickColumns(numbers(70_000, 70_001), [0, 1])))).toBe(1);
  expect(recorded.reads).toEqual({ count: 1, bytes: expect.closeTo(4100, -2) });
});

test("each of many groups is read up to the limit, across runs and files", async () => {
  useLimits({ inlineBytes: 0, runFileBytes: 20_000 });
  const { table } = await stored([0, 1, 2].map((run) => numbers(0, 6000, (n) => [n % 60, 3 * n + run, 1n])));
  const heads = [...table.groups(pickColumns(numbers(0, 70), [0]), 2)].flatMap(rowsOf);
  expect(heads).toEqual(Array.from({ length: 120 }, (_, at) => [at >> 1, 3 * (at >> 1) + (at & 1), 1n]));
});

test("a read sees the table as it was, through writes and merges", async () => {
  useLimits({ inlineBytes: 0 });
  const { recorded, state, table } = await stored([numbers(0, 10_000)]);
  table.write([numbers(10_000, 20_000)]);
  const reading = table.scan();
  const first = reading.next().value;
  for (let run = 0; run < 12; run++) table.write([removing(numbers(0, 20_000))]);
  await Bun.sleep(50);
  expect(first.length + countOf(reading)).toBe(20_000);
  expect(countOf(table.scan())).toBe(0);
  await state.close();
  expect(recorded.filesOnDisk).toEqual(recorded.files);
});

test("runs stay few, and go with the table's rows", async () => {
  const { recorded, state, table } = await stored([numbers(0, 100)]);
  for (let run = 1; run < 150; run++) table.write([numbers(100 * run, 100 * run + 100)]);
  await recorded.commit([state, source(15_000)]);
  expect(recorded.runs).toBeLessThan(15);
  await recorded.commit([state, source(0, [removing(numbers(0, 15_000))])]);
  expect(recorded.runs).toBe(0);
});

test.each([
  ["at once", Infinity],
  ["in the background", 0],
])("runs that are mostly garbage are merged %s, and no row is lost", async (_, instantMergeBytes) => {
  useLimits({ inlineBytes: 0, instantMergeBytes });
  const { recorded, state, table } = await stored([numbers(0, 10_000)]);
  await recorded.commit([state, source(100, [removing(numbers(100, 10_000))])]);
  table.write([numbers(20_000, 20_100)]);
  do {
    await Bun.sleep(5);
    await recorded.commit([state, source(200)]);
    expect(textsOf(table.scan())).toEqual(textsOf([numbers(0, 100), numbers(20_000, 20_100)]));
  } while (recorded.runs > 2);
  await state.close();
  expect(recorded.filesOnDisk).toEqual(recorded.files);
  const again = recorded.open();
  onTestFinished(() => again.close());
  expect(countOf(again.open("t", NUMBERS).scan())).toBe(200);
});

test("buffers that follow each other in order make one run, which a restart reads whole", async () => {
  useLimits({ inlineBytes: 0, unsortedBytes: 1 });
  const ascending = Array.from({ length: 20 }, (_, at) => numbers(100 * at, 100 * at + 100));
  const { recorded, table } = await stored([...ascending, numbers(1999, 2100, (n) => [n, 0, 2n])]);
  expect([recorded.runs, recorded.files.length]).toEqual([2, 21]);
  expect(textsOf(table.scan())).toEqual(textsOf([numbers(0, 2100, (n) => [n, 0, n < 1999 ? 1n : 2n])]));
});

test("a commit fails if a run could not be synced", async () => {
  const recorded = new Recorded();
  recorded.context.disk.syncInBackground = () => Promise.reject(new Error("EIO"));
  const state = recorded.open();
  state.open("t", NUMBERS).write([numbers(0, 50_000)]);
  await expect(recorded.commit([state, source(50_000)])).rejects.toThrow("EIO");
  await state.close();
  expect(recorded.filesOnDisk).toEqual([]);
});

test.each([
  ["a block", 0.3],
  ["the filter", 0.999],
  ["the whole file", null],
])("damage to %s is found, and names the file", async (_, share) => {
  const { recorded, state } = await stored([numbers(0, 50_000)]);
  await state.close();
  const path = join(recorded.folder, recorded.files[0]);
  const bytes = readFileSync(path);
  bytes[Math.floor(bytes.length * share)] ^= 1;
  if (share === null) rmSync(path);
  else writeFileSync(path, bytes);
  const again = recorded.open();
  onTestFinished(() => again.close());
  const read = () => countOf(again.open("t", NUMBERS).get(pickColumns(numbers(0, 50_000), [0, 1])));
  expect(read).toThrow(
    expect.objectContaining({
      constructor: DamagedError,
      damage: expect.objectContaining({ file: recorded.files[0] }),
    }),
  );
});

test("runs are refused by a table that sorts its rows otherwise", async () => {
  const { recorded } = await stored([numbers(0, 10)]);
  expect(() => recorded.open().open("t", { ...NUMBERS, order: [by(1, true)] })).toThrow(
    "not laid out as its plan says",
  );
});

test("the bytes of a run are those that earlier releases wrote", async () => {
  const recorded = new Recorded();
  const state = recorded.open({ keyColumns: () => [0] });
  const rows = Array.from({ length: 200 }, (_, row) =>
    COLUMNS.map(([, values]) => [null, ...values][row % (values.length + 1)]),
  );
  const finite = rows.filter((row) => !Number.isNaN(row[2]));
  state
    .open("t", { types: TYPES, signedZeros: true, key: [0, 1, 2, 3], group: [0], order: [by(1, true)] })
    .write([batchOf(TYPES, finite)]);
  await recorded.commit([state, source(0)]);
  const [part] = recorded.parts;
  expect([Bun.hash.crc32(loadBytes({}, part)), part.contents.signature]).toMatchInlineSnapshot(`
    [
      1907833650,
      3196203423,
    ]
  `);
});

describe("the log", () => {
  async function logged(batch) {
    const recorded = new Recorded();
    const state = recorded.open();
    const table = state.open("t", NUMBERS);
    await recorded.commit([state, source(batch.length, [batch])]);
    return { recorded, state, table };
  }
  const kindsOf = ({ parts }) => [...new Set(parts.map(({ contents }) => contents.kind))];

  test("holds a table until that is evicted", async () => {
    const { recorded, state, table } = await logged(numbers(0, 100));
    expect([table.isLogged, kindsOf(recorded)]).toEqual([true, ["log"]]);
    table.write([numbers(0, 100)]);
    await recorded.commit([state, source(100)]);
    expect([table.isLogged, kindsOf(recorded)]).toEqual([false, ["run", "row counts"]]);
  });

  test("gives up a table that has grown large", async () => {
    const { recorded, state, table } = await logged(numbers(0, 100));
    useLimits({ loggedTableBytes: -1 });
    await recorded.commit([state, source(101, [numbers(100, 101)], [numbers(0, 101)])]);
    expect([countOf(table.scan()), kindsOf(recorded)]).toEqual([101, ["run", "row counts"]]);
  });

  test("keeps a large table of a job that may end soon", async () => {
    const { recorded, state, table } = await logged(numbers(0, 100));
    useLimits({ loggedTableBytes: -1 });
    await recorded.commit([state, source(101, [numbers(100, 101)]), true]);
    expect(table.isLogged).toBe(true);
  });

  test("becomes runs at a start with too little memory for it", async () => {
    const { recorded, state } = await logged(numbers(0, 30_000));
    await recorded.commit([state, source(29_000, [removing(numbers(0, 1000))])]);
    const bytes = memoryBudgetBytes();
    onTestFinished(() => setMemoryBudget({ bytes }));
    setMemoryBudget({ bytes: 1 << 20 });
    const again = recorded.open();
    const table = again.open("t", NUMBERS);
    expect([table.rowCount, countOf(table.scan()), [...again.logged()]]).toEqual([29_000, 29_000, []]);
    await recorded.commit([again, source(29_000)]);
    expect(kindsOf(recorded)).toEqual(["run", "row counts"]);
    await again.close();
  });
});

describe("shards", () => {
  /** Opens each, and returns its state, its table, and all its rows. */
  function shardsOf(recorded, count, key) {
    return Array.from({ length: count }, (_, shard) => {
      const [from, to] = [shard, shard + 1].map((edge) => Math.floor((128 * edge) / count));
      const share = {
        name: `shard ${shard}`,
        arrangement: String(count),
        keyGroups: { from, to },
        keyColumns: () => key,
      };
      const state = recorded.open(share);
      onTestFinished(() => state.close());
      const table = state.open("t", NUMBERS);
      const batches = [...table.scan(), ...state.logged().map(({ batch }) => batch)];
      return { state, table, batches, from, to };
    });
  }
  const commitAll = (recorded, shards, changesOf = () => []) =>
    recorded.commit(
      ...shards.map((shard) => [shard.state, source(countOf(shard.batches), changesOf(shard), shard.batches)]),
    );

  test("take their key groups from the runs of any other number, without rewriting them", async () => {
    const { recorded } = await stored([numbers(0, 20_000)], { keyColumns: () => [0] });
    const { files } = recorded;
    let live = new Set(Array(20_000).keys());
    for (const count of [2, 5, 3, 1]) {
      const shards = shardsOf(recorded, count, [0]);
      for (const { table, batches, from, to } of shards) {
        const groups = batches.flatMap((batch) => [...keyGroupsOf(recorded.context.kernel, pickColumns(batch, [0]))]);
        expect([Math.min(...groups), Math.max(...groups) + 1, table.rowCount]).toEqual([from, to, groups.length]);
      }
      const keys = shards.flatMap(({ batches }) => batches.flatMap(rowsOf).map(([key]) => key));
      expect(keys.sort((a, b) => a - b)).toEqual([...live]);
      const gone = ({ batches }) => rowsOf(batches[0]).slice(0, 10);
      await commitAll(recorded, shards, (shard) => [removing(batchOf(NUMBERS.types, gone(shard)))]);
      live = live.difference(new Set(shards.flatMap(gone).map(([key]) => key)));
      expect(recorded.files).toEqual(files);
    }
  });

  test("join a table that one has evicted and another has logged", async () => {
    const recorded = new Recorded();
    const first = recorded.open({ keyColumns: () => [0] });
    await recorded.commit([first, source(1000, [numbers(0, 1000)])]);
    const halves = shardsOf(recorded, 2, [0]);
    halves[0].table.write(halves[0].batches);
    await commitAll(recorded, halves);
    const [{ table, batches }] = shardsOf(recorded, 1, [0]);
    expect([table.rowCount, textsOf(batches)]).toEqual([1000, textsOf([numbers(0, 1000)])]);
  });

  test.each(["logged", "evicted"])("keep every row of a table that each has %s for itself", async (form) => {
    const recorded = new Recorded();
    const halves = shardsOf(recorded, 2, []);
    if (form === "evicted") for (const { table } of halves) table.write([]);
    await commitAll(recorded, halves, () => [numbers(0, 2)]);
    await commitAll(recorded, halves, ({ from }) => [removing(from === 0 ? numbers(0, 1) : numbers(1, 2))]);
    const [{ batches }] = shardsOf(recorded, 1, []);
    expect(batches.every(({ weights }) => weights === null)).toBe(true);
    expect(new Set(textsOf(batches))).toEqual(new Set(textsOf([numbers(0, 2)])));
  });
});

test("the log has packed rows as narrow as memory does, and gives them back whole", async () => {
  const recorded = new Recorded();
  const types = [BIGINT, STRING];
  const rows = Array.from({ length: 5000 }, (_, row) => [BigInt(row), row % 7 === 0 ? null : `${row % 10}`]);
  const packed = new PackedRows(recorded.context.kernel, types, [0]);
  packed.add(batchOf(types, rows));
  const firstSerials = [0, 4096];
  await recorded.commit([recorded.open(), source(rows.length, [...packed.saved(0, () => firstSerials.shift())])]);
  expect(recorded.parts[0].contents.rowBytes).toBeLessThan(6 * rows.length);
  const logged = [...recorded.open().logged()].flatMap(({ batch }) => rowsOf(batch));
  expect(logged).toEqual(rows.map((row, serial) => [...row, BigInt(serial), 1n]));
});
