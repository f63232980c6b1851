import { afterAll, describe, expect, test } from "bun:test";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import * as arrow from "apache-arrow";
import { parquetMetadata } from "hyparquet";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import { memorySource } from "../../../core/formats/format/byte-source.ts";
import { parquetLibrary } from "../../../core/formats/parquet/library.ts";
import { openParquet } from "../../../core/formats/parquet/reader.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as t from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { SAMPLES } from "./arrow-samples.ts";

const kernel = newKernel();
const directory = mkdtempSync(join(tmpdir(), "mtbin-parquet-"));
afterAll(() => rmSync(directory, { recursive: true }));
const duckDb = await (await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" })).connect();

const fieldsOf = (types) => Object.entries(types).map(([name, type]) => ({ name, type }));
const nanosOf = (text) => Temporal.Instant.from(`${text}Z`).epochNanoseconds;
const encode = (fields, rows, rowGroupRows = 1000) =>
  encodeParquet(
    fields,
    [
      batchOf(
        fields.map((field) => field.type),
        rows,
      ),
    ],
    { rowGroupRows },
  );
async function pieces(bytes, fields, { table, ...scan } = {}) {
  const file = await openParquet(memorySource("f.parquet", bytes), table);
  return Array.fromAsync(file.read(fields, { kernel, timeZone: "UTC", ...scan }));
}
const read = async (...args) => (await pieces(...args)).flatMap((piece) => rowsOf(piece.batch));

async function writtenByDuckDb(query, options = "") {
  const path = join(directory, "theirs.parquet");
  await duckDb.run(`COPY (${query}) TO '${path}' (FORMAT parquet ${options})`);
  return Bun.file(path).bytes();
}

describe("our own files", () => {
  test.each(SAMPLES.map((sample) => [t.typeName(sample.type), sample]))("keep %s", async (_, { type, values }) => {
    const fields = fieldsOf({ "é.x": type, é: type });
    for (const rows of [[...values, null], values.slice(0, 1), [null], []].map((list) => list.map((v) => [v, v]))) {
      expect(await read(await encode(fields, rows, 2), fields)).toEqual(rows);
    }
  });

  test("count their rows with no column written or read", async () => {
    expect(await read(await encode([], [[], [], []]), [])).toEqual([[], [], []]);
    expect(await read(await encode(fieldsOf({ a: t.INT }), [[1], [2]]), [])).toEqual([[], []]);
  });

  test("have the types that DuckDB expects", async () => {
    const moment = nanosOf("2025-01-02T03:04:05.123456789");
    const columns = [
      [t.decimal(10, 2), -1250n, "DECIMAL(10,2)", "-12.50"],
      [t.DATE, 20454, "DATE", "2026-01-01"],
      [t.time(3), 3_600_500, "TIME", "01:00:00.5"],
      [t.timestamp(3), moment - 456_789n, "TIMESTAMP", "2025-01-02 03:04:05.123"],
      [t.timestamp(9), moment, "TIMESTAMP_NS", "2025-01-02 03:04:05.123456789"],
      [t.timestamp(9), nanosOf("9999-12-31T00:00:00"), "TIMESTAMP", "9999-12-31 00:00:00"],
      [t.arrayOf(t.STRING), ["a", null], "VARCHAR[]", "[a, NULL]"],
      [t.mapOf(t.STRING, t.INT), [["a", 1]], "MAP(VARCHAR, INTEGER)", "{a=1}"],
      [t.rowOf(fieldsOf({ x: t.BOOLEAN })), [true], "STRUCT(x BOOLEAN)", "{'x': true}"],
    ];
    const path = join(directory, "ours.parquet");
    for (const [type, value, theirType, text] of columns) {
      writeFileSync(path, await encode(fieldsOf({ c: type }), [[value]]));
      const result = await duckDb.runAndReadAll(`SELECT typeof(c), c::VARCHAR FROM '${path}'`);
      expect(result.getRows()).toEqual([[theirType, text]]);
    }
  });

  test("leave nothing in the library's memory", async () => {
    const fields = fieldsOf({ s: t.STRING });
    const rows = Array.from({ length: 200 }, (_, row) => [`${row}`.padEnd(1000, "x")]);
    const cycle = async () => pieces(await encode(fields, rows), fields);
    await cycle();
    const memory = (await parquetLibrary()).wasmMemory();
    const before = memory.buffer.byteLength;
    for (let round = 0; round < 100; round++) await cycle();
    expect(memory.buffer.byteLength - before).toBeLessThan(2 ** 21);
  });
});

describe("other programs' files", () => {
  test.each(["uncompressed", "snappy", "gzip", "zstd", "brotli", "lz4"])("are read under %s", async (codec) => {
    for (const version of ["V1", "V2"]) {
      const query = "SELECT i, 'k' || i % 3 AS k, 'u' || i AS u, i / 2 AS f FROM range(3000) r(i)";
      const bytes = await writtenByDuckDb(query, `, COMPRESSION ${codec}, PARQUET_VERSION ${version}`);
      const expected = Array.from({ length: 3000 }, (_, i) => [`k${i % 3}`, null, i / 2, `u${i}`, i]);
      const fields = fieldsOf({ k: t.STRING, absent: t.DATE, f: t.DOUBLE, u: t.STRING, i: t.INT });
      expect(await read(bytes, fields)).toEqual(expected);
    }
  });

  test.each([
    ["-5::TINYINT", t.BIGINT, -5n],
    ["4294967295::UINTEGER", t.BIGINT, 4294967295n],
    ["18446744073709551615::UBIGINT", t.decimal(20, 0), 18446744073709551615n],
    ["-300::BIGINT", t.SMALLINT, -300],
    ["-7", t.decimal(30, 20), -7n * 10n ** 20n],
    ["-1.50::DECIMAL(4, 2)", t.decimal(3, 1), -15n],
    ["1.5::FLOAT", t.DOUBLE, 1.5],
    ["-3::BIGINT", t.DOUBLE, -3],
    ["TIME '01:00:00.25'", t.time(3), 3_600_250],
    ["TIMESTAMP_MS '0001-01-01 00:00:00.5'", t.timestamp(9), nanosOf("0001-01-01T00:00:00.5")],
    ["TIMESTAMP_NS '1969-12-31 23:59:59.999999999'", t.timestamp(3), -1_000_000n],
    ["[{'b': 1, 'a': 'x'}]", t.arrayOf(t.rowOf(fieldsOf({ a: t.STRING, z: t.INT, b: t.BIGINT }))), [["x", null, 1n]]],
  ])("convert %s", async (value, type, expected) => {
    expect(await read(await writtenByDuckDb(`SELECT ${value} AS c`), fieldsOf({ c: type }))).toEqual([[expected]]);
  });

  test("keep INT96 timestamps from year 1 to 9999", async () => {
    const int96 = (nanos, julianDay) => new Uint8Array(Uint32Array.of(nanos, 0, julianDay).buffer);
    const c = arrow.vectorFromArray([int96(1, 1_721_426), null, int96(2, 5_373_484)], new arrow.FixedSizeBinary(12));
    const library = await parquetLibrary();
    const bytes = Buffer.from(
      library.writeParquet(library.Table.fromIPCStream(arrow.tableToIPC(new arrow.Table({ c })))),
    );
    // No writer here knows INT96, but its pages are those of 12 plain bytes: only the footer's two types differ.
    const footerStart = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
    for (const _ of ["schema", "chunk"]) bytes[bytes.indexOf(Uint8Array.of(0x15, 7 << 1), footerStart) + 1] = 3 << 1;
    expect(parquetMetadata(bytes).schema[1].type).toBe("INT96");
    expect(await read(bytes, fieldsOf({ c: t.timestamp(9) }))).toEqual([
      [nanosOf("0001-01-01T00:00:00.000000001")],
      [null],
      [nanosOf("9999-12-31T00:00:00.000000002")],
    ]);
  });

  test("include three million real flights", async () => {
    const file = Bun.file(join(import.meta.dir, "../../../node_modules/vega-datasets/data/flights-3m.parquet"));
    let [rows, delay] = [0, 0];
    const opened = await openParquet(memorySource("f", await file.bytes()));
    for await (const { batch } of opened.read(fieldsOf({ delay: t.INT }), { kernel, timeZone: "UTC" })) {
      rows += batch.length;
      for (const minutes of new Int32Array(batch.columns[0].values.buffer)) delay += minutes;
    }
    expect([rows, delay]).toEqual([3_000_000, 20_003_603]);
  });

  test("convert between instants and wall-clock times in the session's zone", async () => {
    const noon = nanosOf("2025-07-01T12:00:00");
    const bytes = await encode(fieldsOf({ a: t.timestampLtz(3), b: t.timestamp(3) }), [[noon, noon]]);
    const rows = await read(bytes, fieldsOf({ a: t.timestamp(3), b: t.timestampLtz(3) }), {
      timeZone: "Europe/Berlin",
    });
    expect(rows).toEqual([[nanosOf("2025-07-01T14:00:00"), nanosOf("2025-07-01T10:00:00")]]);
  });

  test.each([
    ["'x'", t.INT, "Column 'c' of f.parquet has type Utf8, which cannot be read as INT."],
    ["3000000000", t.INT, "f.parquet, row 1: The value 3000000000 of the column `c` does not fit INT."],
    ["1.25", t.decimal(5, 1), "The value 1.25 of the column"],
    ["123.5", t.decimal(3, 1), "The value 123.5 of the column"],
    ["1e300", t.FLOAT, "The value 1.0E300 of the column"],
    ["NULL::INT", t.notNull(t.INT), "Column 'c' of f.parquet holds a NULL, but is declared NOT NULL."],
    ["[1, NULL]", t.arrayOf(t.notNull(t.INT)), "it holds a NULL where that says NOT NULL"],
  ])("refuse %s", async (value, type, message) => {
    await expect(read(await writtenByDuckDb(`SELECT ${value} AS c`), fieldsOf({ c: type }))).rejects.toThrow(message);
  });

  test("are refused by name when damaged", async () => {
    const fields = fieldsOf({ a: t.INT, s: t.arrayOf(t.STRING) });
    const bytes = await encode(
      fields,
      Array.from({ length: 20 }, (_, row) => [row, [`s${row % 3}`]]),
    );
    await expect(read(bytes.subarray(0, 100), fields)).rejects.toThrow(
      "Cannot read f.parquet as Parquet: it does not end",
    );
    await expect(read(new Uint8Array(0), fields)).rejects.toThrow("Cannot read f.parquet as Parquet");
    let refusals = 0;
    for (let position = 0; position < bytes.length; position++) {
      await pieces(bytes.with(position, bytes[position] ^ 0x55), fields).catch((error) => {
        expect(error).toBeInstanceOf(UserError);
        expect(error.message).toContain("f.parquet");
        refusals++;
      });
    }
    expect(refusals).toBeGreaterThan(100);
    expect(await read(bytes, fields)).toHaveLength(20);
  });
});

describe("hints", () => {
  const predicate = (name, ...args) => ({ kind: "call", name, args, type: t.BOOLEAN });

  test.each([
    [t.INT, (n) => n - 15],
    [t.BIGINT, (n) => 2n ** 62n + BigInt(n)],
    [t.STRING, (n) => `é${String(n).padStart(2, "0")}`],
    [t.DATE, (n) => n],
    [t.timestamp(3), (n) => BigInt(n) * 1_000_000n],
    [t.decimal(10, 2), (n) => BigInt(n - 15)],
    [t.decimal(30, 2), (n) => BigInt(n - 15)],
  ])("skip the row groups that cannot match (%#)", async (type, valueAt) => {
    const fields = fieldsOf({ c: type });
    const bytes = await encode(
      fields,
      Array.from({ length: 30 }, (_, n) => [valueAt(n)]),
      10,
    );
    const groups = async (hint) => (await pieces(bytes, fields, { hints: [hint] })).map((piece) => piece.rowGroup);
    const [column, at] = [columnRef(0, type), (n) => literal(valueAt(n), type)];
    expect(await groups(predicate("=", column, at(10)))).toEqual([1]);
    expect(await groups(predicate(">=", column, at(19)))).toEqual([1, 2]);
    expect(await groups(predicate(">=", at(10), column))).toEqual([0, 1]);
    expect(await groups(predicate("<", column, at(5)))).toEqual([0]);
    expect(await groups(predicate("IN", column, at(0), at(29)))).toEqual([0, 2]);
    expect(await groups(predicate("IS NULL", column))).toEqual([]);
    expect(await groups(predicate("<>", column, at(5)))).toEqual([0, 1, 2]);
  });

  test("a reader can start at a row group", async () => {
    const fields = fieldsOf({ a: t.INT });
    const found = await pieces(await encode(fields, [[1], [2], [3]], 2), fields, { fromRowGroup: 1 });
    expect(found).toMatchObject([{ batch: { length: 1 }, rowGroup: 1, lastOfGroup: true }]);
  });
});
