/** A source file is changed at a chosen moment of its reading. No table may keep a mix of its two contents. */
import { expect, test } from "bun:test";
import { mkdirSync, renameSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { batchOf } from "../../../core/batch/values.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import { INT } from "../../../core/types/sql-type.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { refused, TestEngine } from "../../support/engine.ts";

const ROWS = 40_000;
const TOTALS = "SELECT COUNT(*), MIN(v), MAX(v) FROM";

function contents(format, value, rows) {
  if (format === "csv")
    return Array.from({ length: rows }, (_, row) => `${String(row).padStart(50, "0")},${value}\n`).join("");
  const batch = batchOf(
    [INT, INT],
    Array.from({ length: rows }, (_, row) => [Bun.hash.crc32(String(row)) >> 1, value]),
  );
  const fields = ["id", "v"].map((name) => ({ name, type: INT }));
  return encodeParquet(fields, [batch], { rowGroupRows: 10_000 });
}

/** `disturb` runs once, when the reading of `in/a` has come past its first row group. */
async function reading(format, disturb) {
  let pending = disturb;
  const reached = (path, position) => {
    if (!path.endsWith("in/a") || position < 70_000) return;
    const action = pending;
    pending = undefined;
    action?.(path);
  };
  const open = (path) => {
    const file = systemDisk.open(path);
    const read = (target, position) => {
      // The digest of a file takes short samples, and a footer is read before any row.
      const isFooter = format === "parquet" && position + target.length === systemDisk.stat(path)?.size;
      if (target.length > 16_384 && !isFooter) reached(path, position);
      return file.read(target, position);
    };
    return { ...file, read };
  };
  const blob = (path) => {
    const file = systemDisk.blob(path);
    const slice = (start, end) => {
      if (end !== undefined && end < file.size) reached(path, start);
      return file.slice(start, end);
    };
    return { size: file.size, slice };
  };
  const t = await TestEngine.open({ disk: { ...systemDisk, open, blob } });
  mkdirSync(t.path("in"));
  writeFileSync(t.path("in/a"), await contents(format, 1, ROWS));
  await t.sql(
    `CREATE TABLE s (id INT, v INT) WITH ('connector' = 'filesystem', 'format' = '${format}', 'path' = 'in')`,
  );
  return t;
}

for (const format of ["csv", "parquet"]) {
  const later = contents(format, 222, ROWS - 1000);
  const overwriting = async () => {
    const bytes = await later;
    return (path) => writeFileSync(path, bytes);
  };

  test(`a query fails if a ${format} file is written again, replaced or cut short under it`, async () => {
    const overwrite = await overwriting();
    const replace = (path) => {
      overwrite(`${path}.new`);
      renameSync(`${path}.new`, path);
    };
    for (const disturb of [overwrite, replace, (path) => truncateSync(path, 1000)]) {
      const t = await reading(format, disturb);
      await refused(t, "SELECT MAX(id), MAX(v) FROM s", `'${t.path("in/a")}' was changed while it was read`);
    }
  });

  test.each(["CONTINUOUS", "FULL"])(`a %s table ends with the new contents of a ${format} file`, async (mode) => {
    const t = await reading(format, await overwriting());
    await t.sql(`CREATE MATERIALIZED TABLE m REFRESH_MODE = ${mode} AS SELECT * FROM s; FLUSH`);
    expect(await t.sql(`${TOTALS} m`)).toEqual([[ROWS - 1000, 222, 222]]);
  });
}

test("a text file that is deleted under a query is read whole, and a Parquet file is named", async () => {
  const text = await reading("csv", rmSync);
  expect(await text.sql(`${TOTALS} s WHERE id >= 0`)).toEqual([[ROWS, 1, 1]]);
  expect(await text.value("SELECT COUNT(*) FROM s")).toBe(0);
  await refused(await reading("parquet", rmSync), "SELECT MAX(id) FROM s", "was deleted while it was read");
});
