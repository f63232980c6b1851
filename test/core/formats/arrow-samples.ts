import * as t from "../../../core/types/sql-type.ts";

const YEAR_1 = -62_135_596_800n * 10n ** 9n;
const YEAR_10000 = 253_402_300_800n * 10n ** 9n;
const pair = t.rowOf([
  { name: "a", type: t.notNull(t.INT) },
  { name: "b", type: t.arrayOf(t.timestamp(9)) },
]);

/** Every type, with the values at its edges. */
export const SAMPLES = [
  [t.NULL_TYPE, [null]],
  [t.BOOLEAN, [true, false]],
  [t.TINYINT, [-128, 127]],
  [t.SMALLINT, [-32768, 32767]],
  [t.INT, [-(2 ** 31), 2 ** 31 - 1]],
  [t.BIGINT, [-(2n ** 63n), 2n ** 63n - 1n]],
  [t.FLOAT, [1.5, -0, Number.NaN, Infinity]],
  [t.DOUBLE, [0.1, 0, -0, Number.NaN, -Infinity]],
  [t.decimal(1, 1), [-9n, 9n]],
  [t.decimal(18, 2), [1n - 10n ** 18n, 10n ** 18n - 1n, -1n]],
  [t.decimal(38, 10), [1n - 10n ** 38n, 10n ** 38n - 1n, -1n]],
  [t.STRING, ["", "é😀\0"]],
  [t.char(2), ["ab"]],
  [t.BYTES, [Uint8Array.of(), Uint8Array.of(255, 0)]],
  [t.DATE, [-719_162, 2_932_896]],
  [t.time(3), [0, 86_399_999]],
  [t.timestamp(3), [YEAR_1, YEAR_10000 - 1_000_000n]],
  [t.timestampLtz(6), [YEAR_1 + 1000n, YEAR_10000 - 1000n]],
  [t.timestamp(7), [100n, YEAR_1, -100n]],
  [t.timestamp(9), [-1n, YEAR_1 + 1n, YEAR_10000 - 1n]],
  [t.timestampLtz(9), [YEAR_10000 - 1000n, 0n]],
  [t.INTERVAL_YEAR_MONTH, [-13, 119_999]],
  [t.INTERVAL_DAY_TIME, [-1, 86_400_000_000_123]],
  [t.arrayOf(t.arrayOf(t.STRING)), [[["a", null], null, []], []]],
  [t.arrayOf(t.NULL_TYPE), [[null, null], []]],
  [t.mapOf(t.STRING, t.decimal(5, 2)), [[["a", null]], [[null, 1n]], []]],
  [t.mapOf(pair, t.BOOLEAN), [[[[1, null], false]]]],
  [t.multisetOf(t.INT), [[[7, 2]], [[null, 3]]]],
  [
    pair,
    [
      [1, [5n]],
      [2, [YEAR_1 + 1n, null]],
    ],
  ],
  [t.rowOf([]), [[]]],
].map(([type, values]) => ({ type, values }));
