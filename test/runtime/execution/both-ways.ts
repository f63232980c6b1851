/** Random tables full of edge values, and a way to run a plan over them with and without DuckDB. */
import { tmpdir } from "node:os";
import { pickColumns } from "../../../core/batch/batch.ts";
import { splitBatch } from "../../../core/batch/reshape.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { LOSSY_VALUES_KEY } from "../../../core/types/semantics.ts";
import * as t from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { BatchExecutor } from "../../../runtime/execution/batch/executor.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const SECOND = 10n ** 9n;

/** By column name: a type and the values that it takes, besides NULL. */
export const DOMAINS = {
  k: [t.INT, [0, 1, 2, 3]],
  yes: [t.BOOLEAN, [true, false]],
  tiny: [t.TINYINT, [-128, -1, 0, 100, 127]],
  small: [t.SMALLINT, [-32768, 0, 7, 32767]],
  i: [t.INT, [-(2 ** 31), -1, 0, 2, 2 ** 31 - 1]],
  big: [t.BIGINT, [-(2n ** 63n), -1n, 0n, 2n, 2n ** 53n + 1n, 2n ** 63n - 1n]],
  f: [t.FLOAT, [-Infinity, -0, 0, 1.5, Number.NaN]],
  d: [t.DOUBLE, [-1e300, -0, 0, 0.1, 1.5, Infinity, Number.NaN]],
  price: [t.decimal(10, 2), [-9_999_999_999n, -1n, 0n, 150n, 200n]],
  huge: [t.decimal(38, 2), [1n - 10n ** 38n, -(2n ** 64n), -1n, 150n, 2n ** 64n, 10n ** 38n - 1n]],
  s: [t.STRING, ["", "a", "a ", "a\0", "B", "it's", "\uffff", "😀", "a string of more than twelve bytes"]],
  bin: [t.BYTES, [Uint8Array.of(), Uint8Array.of(0), Uint8Array.of(255, 1)]],
  dt: [t.DATE, [-719_162, 0, 1, 2, 2_932_896]],
  tm: [t.time(0), [0, 1000, 86_399_000]],
  ts: [t.timestamp(3), [-62_135_596_800n * SECOND, 0n, SECOND, 2n * SECOND, 61n * SECOND, 253_402_300_799n * SECOND]],
  fine: [t.timestamp(9), [-62_135_596_800n * SECOND + 1n, -1n, 0n, SECOND, SECOND + 1n]],
  list: [t.arrayOf(t.INT), [[], [256], [1, null], [-1]]],
};

export const FIELDS = Object.entries(DOMAINS).map(([name, [type]]) => ({ name, type }));

export function randomTable(pick, length) {
  const rows = Array.from({ length }, () => Object.values(DOMAINS).map(([, values]) => pick([...values, null])));
  return batchOf(
    FIELDS.map((field) => field.type),
    [...rows, ...rows.slice(0, length >> 3)],
  );
}

const executor = new BatchExecutor({
  newKernel,
  newSpillPath: () => `${tmpdir()}/mtbin-${crypto.randomUUID()}`,
  disk: systemDisk,
});
const context = { timeZone: "UTC", nowMs: () => 0, random: () => 0.5 };

/** `tables` holds a batch for each relation id. If both ways overflow, the rows are those that `flink` gives. */
export async function rowsBothWays(plan, tables, { isOrdered = false, statistics = {} } = {}) {
  async function* scan({ relation, columns }) {
    yield* splitBatch(pickColumns(tables[relation.id], columns), 16);
  }
  const run = async (useDuckDb, lossyValues) => {
    const batches = executor.run(plan, {
      scan,
      isColumnar: () => true,
      statistics,
      context: { ...context, lossyValues },
      useDuckDb,
    });
    const rows = (await Array.fromAsync(batches)).flatMap(rowsOf);
    return isOrdered ? rows : rows.sort((a, b) => compareValues(a, b) || compareValues(Bun.inspect(a), Bun.inspect(b)));
  };
  const orOverflow = (error) => (error.message.includes(LOSSY_VALUES_KEY) ? "overflow" : Promise.reject(error));
  const [duckDb, dataflow] = [await run(true, "error").catch(orOverflow), await run(false, "error").catch(orOverflow)];
  if (duckDb !== "overflow" || dataflow !== "overflow") return { duckDb, dataflow };
  return { duckDb: await run(true, "flink"), dataflow: await run(false, "flink") };
}
