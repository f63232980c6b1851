import { expect, test } from "bun:test";
import { batchOf } from "../../../core/batch/values.ts";
import { KEY_GROUPS, keyGroupsOf } from "../../../core/kernel/key-groups.ts";
import * as T from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const kernel = newKernel();
const groupsOf = (types, rows) => [...keyGroupsOf(kernel, batchOf(types, rows))];

test("a key's group never changes, as state on disk is divided by it", () => {
  const types = [T.BIGINT, T.STRING, T.DOUBLE, T.decimal(38, 0)];
  const rows = [
    [1n, "a", 0.5, 1n],
    [-7n, "a text of more than eight bytes", -2, 10n ** 30n],
    [null, "", null, null],
  ];
  expect(groupsOf(types, rows)).toEqual([42, 27, 48]);
});

test("equal keys share a group", () => {
  expect(new Set(groupsOf([T.DOUBLE], [[0], [-0]])).size).toBe(1);
  expect(groupsOf([T.INT], [[-5], [9], [null]])).toEqual(groupsOf([T.BIGINT], [[-5n], [9n], [null]]));
  expect(groupsOf([T.decimal(9, 2)], [[-5n], [9n]])).toEqual(groupsOf([T.decimal(38, 2)], [[-5n], [9n]]));
  expect(groupsOf([T.STRING], [["ab"], ["c"]])[0]).toBe(groupsOf([T.STRING], [["ab"], ["d"]])[0]);
});

test.each([
  [T.INT, (n) => n],
  [T.BIGINT, (n) => BigInt(n) << 32n],
  [T.STRING, (n) => `customer-${n}`],
])("keys spread evenly %#", (type, keyOf) => {
  const rows = Array.from({ length: 200 * KEY_GROUPS }, (_, n) => [keyOf(n)]);
  const sizes = [...Map.groupBy(groupsOf([type], rows), (group) => group).values()].map(({ length }) => length);
  expect([sizes.length, Math.min(...sizes) > 140, Math.max(...sizes) < 260]).toEqual([KEY_GROUPS, true, true]);
});
