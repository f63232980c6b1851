import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { FILE_WRITERS } from "../../runtime/migrations/format-3/file-writers.ts";

function upgraded(sinkState) {
  using sqlite = new Database(":memory:");
  sqlite.run("CREATE TABLE job_progress (progress TEXT)");
  sqlite.run("INSERT INTO job_progress VALUES (?)", [JSON.stringify({ sinkState })]);
  sqlite.run(FILE_WRITERS);
  return JSON.parse(sqlite.query("SELECT progress FROM job_progress").get().progress).sinkState;
}

test("an open Parquet file keeps its columns and its compression", () => {
  const fields = [{ name: "n", type: { kind: "INT", nullable: true } }];
  const file = { name: "part-1.parquet", bytes: 9 };
  expect(upgraded({ open: [file], fileCount: 1, parquet: { fields, compression: "ZSTD" } })).toEqual({
    open: [{ ...file, isSpooled: true }],
    fileCount: 1,
    columnar: { options: { format: "parquet", "parquet.compression": "ZSTD" }, fields },
  });
});

test("an open text file is not spooled, and the state of other sinks stays as it is", () => {
  expect(upgraded({ open: [{ name: "part-1.csv" }], parquet: null })).toEqual({
    open: [{ name: "part-1.csv", isSpooled: false }],
    columnar: null,
  });
  expect(upgraded({ open: [], parquet: null })).toEqual({ open: [], columnar: null });
  for (const state of [null, 7, { version: 7 }]) expect(upgraded(state)).toEqual(state);
});
