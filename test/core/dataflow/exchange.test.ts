import { expect, test } from "bun:test";
import { BATCH_ROWS } from "../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { Exchange, keyGroupsOfShard } from "../../../core/dataflow/shards/exchange.ts";
import { KEY_GROUPS, keyGroupsOf } from "../../../core/kernel/key-groups.ts";
import { INT, STRING } from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const kernel = newKernel();

/** Each row has its number as its second column, and as its weight. */
function numbered(first, length) {
  const numbers = Array.from({ length }, (_, row) => first + row);
  const rows = numbers.map((number) => [number % 7 === 0 ? null : `key ${number % 1000}`, number]);
  return { ...batchOf([STRING, INT], rows), weights: Int32Array.from(numbers) };
}

test.each([2, 3, 5, 100, KEY_GROUPS])("each of %d shards gets the rows of its key groups, in their order", (shards) => {
  const exchange = new Exchange(kernel, { split: { shards, key: [0] } });
  const inputs = [numbered(1, 5000), numbered(5001, 5000), numbered(10_001, 10)];
  const pieces = [...inputs.flatMap((batch) => exchange.add(batch)), ...exchange.release()];
  const all = inputs.flatMap((batch) => {
    const groups = keyGroupsOf(kernel, { ...batch, columns: [batch.columns[0]] });
    return rowsOf(batch).map((row, at) => ({ row, group: groups[at] }));
  });
  for (let shard = 0; shard < shards; shard++) {
    const { from, to } = keyGroupsOfShard(shard, shards);
    const own = pieces.filter((piece) => piece.shard === shard);
    const expected = all.filter(({ group }) => from <= group && group < to).map(({ row }) => row);
    expect(own.flatMap(rowsOf)).toEqual(expected);
    expect(own.flatMap(({ weights }) => [...weights])).toEqual(expected.map(([, number]) => number));
  }
  expect(pieces.reduce((rows, batch) => rows + batch.length, 0)).toBe(all.length);
  expect(pieces.filter((batch) => batch.length === 0)).toEqual([]);
});

test("rows are held until there is about a batch for each shard, or until they are large", () => {
  const exchange = new Exchange(kernel, { split: { shards: 2, key: [0] } });
  expect(exchange.add(numbered(1, BATCH_ROWS))).toEqual([]);
  expect(exchange.add(numbered(1, BATCH_ROWS))).toHaveLength(2);
  expect(exchange.add(batchOf([STRING], [["x".repeat(5 << 20)]]))).toHaveLength(1);
  expect(exchange.release()).toEqual([]);
});

test.each([[[1]], [undefined]])(
  "a piece can move to another thread and leave its input whole, with the key %j",
  (key) => {
    const input = numbered(1, 1);
    const exchange = new Exchange(kernel, { split: key && { shards: 2, key } });
    const [batch] = [...exchange.add(input), ...exchange.release()];
    const parts = [batch.weights, ...batch.columns.flatMap(({ values, offsets }) => [values, offsets])];
    const moved = structuredClone(batch, { transfer: parts.flatMap((part) => part?.buffer ?? []) });
    expect([rowsOf(moved), rowsOf(input), input.weights[0]]).toEqual([[["key 1", 1]], [["key 1", 1]], 1]);
  },
);
