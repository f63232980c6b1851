import { afterAll, describe, expect, spyOn, test } from "bun:test";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { parquetMetadata } from "hyparquet";
import { splitBatch } from "../../../core/batch/reshape.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { memorySource } from "../../../core/formats/format/byte-source.ts";
import * as decoder from "../../../core/formats/parquet/decoder.ts";
import { encodeFlatParquet } from "../../../core/formats/parquet/flat-writer.ts";
import { openParquet } from "../../../core/formats/parquet/reader.ts";
import { STATISTICS_PARSERS } from "../../../core/formats/parquet/statistics.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import * as t from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { seeded } from "../../support/random.ts";
import { SAMPLES } from "./arrow-samples.ts";
import { byLibrary } from "./parquet-library.ts";

const kernel = newKernel();
const directory = mkdtempSync(join(tmpdir(), "mtbin-parquet-"));
afterAll(() => rmSync(directory, { recursive: true }));
const duckDb = await (await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" })).connect();

const isFlat = (type) =>
  !t.isNested(type) &&
  !["NULL", "INTERVAL_DAY_TIME"].includes(type.kind) &&
  !(t.isTimestamp(type) && type.precision > 6);
const metadataOf = (bytes) => parquetMetadata(new Uint8Array(bytes).buffer, { parsers: STATISTICS_PARSERS });

function encode(fields, rows, options) {
  const types = fields.map((field) => field.type);
  return encodeFlatParquet(kernel, fields, [...splitBatch(batchOf(types, rows), 701)], options);
}

/** The library and the kernel must read the same, and the kernel must not need the library. */
async function read(bytes, fields) {
  const readAll = async () => {
    const file = await openParquet(memorySource("f.parquet", bytes));
    return (await Array.fromAsync(file.read(fields, { kernel, timeZone: "UTC" }))).flatMap(({ batch }) =>
      rowsOf(batch),
    );
  };
  const rows = await byLibrary(readAll);
  using decoding = spyOn(decoder, "decodeFile");
  expect(await readAll()).toEqual(rows);
  if (fields.every(({ type }) => isFlat(type))) expect(decoding).not.toHaveBeenCalled();
  return rows;
}

async function readByDuckDb(bytes) {
  const path = join(directory, "file.parquet");
  writeFileSync(path, bytes);
  const result = await duckDb.runAndReadAll(`SELECT typeof(COLUMNS(*)), COLUMNS(*)::VARCHAR FROM '${path}'`);
  return result.getRows();
}

/** The bounds of each chunk. Zero has no sign there. */
const statisticsOf = (bytes) =>
  metadataOf(bytes).row_groups.flatMap(({ columns }) =>
    columns.map(({ meta_data: { statistics } }) => [
      statistics.null_count,
      ...[statistics.min_value, statistics.max_value].map((bound) => (bound === 0 ? 0 : bound)),
    ]),
  );

/** parquet-wasm is the twin: the rows, their types and their bounds must be as in its file, to two readers. */
async function expectAsTwin(fields, rows, options) {
  const ordered = options.order ? Array.from(options.order, (row) => rows[row]) : rows;
  const types = fields.map((field) => field.type);
  const [ours, twin] = [encode(fields, rows, options), await encodeParquet(fields, [batchOf(types, ordered)], options)];
  expect(await read(ours, fields)).toEqual(ordered);
  expect(await readByDuckDb(ours)).toEqual(await readByDuckDb(twin));
  expect(statisticsOf(ours)).toEqual(statisticsOf(twin));
}

describe.each([true, false])("with usesDeltas %p", (usesDeltas) => {
  const flat = SAMPLES.filter(({ type }) => isFlat(type));

  test.each(flat.map((sample) => [t.typeName(sample.type), sample]))("the edges of %s", async (_, { type, values }) => {
    const { pick, chance } = seeded(1);
    const fields = [
      { name: "é.x", type },
      { name: "required", type: t.notNull(type) },
      { name: "absent", type },
    ];
    const rows = Array.from({ length: 300 }, () => [chance(0.3) ? null : pick(values), pick(values), null]);
    await expectAsTwin(fields, rows.slice(0, 9), { rowGroupRows: 2, usesDeltas });
    await expectAsTwin(fields, rows, { rowGroupRows: 170, usesDeltas });
  });

  test.each(flat.map((sample) => [t.typeName(sample.type), sample]))(
    "%s in nested columns",
    async (_, { type, values }) => {
      const { pick, chance, below } = seeded(2);
      const orNull = (make) => () => (chance(0.2) ? null : make());
      const listOf = (make) => orNull(() => Array.from({ length: below(4) }, make));
      const value = orNull(() => pick(values));
      const entries = (make) => orNull(() => Array.from({ length: below(3) }, (_, key) => [`k${key}`, make()]));
      const pair = t.rowOf([
        { name: "a", type: t.arrayOf(type) },
        { name: "b", type },
      ]);
      const columns = [
        [t.arrayOf(t.arrayOf(type)), listOf(listOf(value))],
        [t.mapOf(t.STRING, pair), entries(orNull(() => [listOf(value)(), value()]))],
        [t.notNull(t.rowOf([{ name: "only", type }])), () => [pick(values)]],
        [t.multisetOf(t.STRING), entries(() => 1 + below(3))],
        [t.arrayOf(type), () => null],
        [t.INT, () => below(9)],
      ];
      const fields = columns.map(([type], index) => ({ name: `c${index}`, type }));
      const rows = Array.from({ length: 60 }, () => columns.map(([, make]) => make()));
      const order = Int32Array.from({ length: 70 }, () => below(rows.length));
      const bytes = encode(fields, rows, { rowGroupRows: 40, usesDeltas, order });
      const ordered = Array.from(order, (row) => rows[row]);
      const twin = await encodeParquet(
        fields,
        [
          batchOf(
            columns.map(([type]) => type),
            ordered,
          ),
        ],
        { rowGroupRows: 40 },
      );
      expect(await read(bytes, fields)).toEqual(ordered);
      expect(await readByDuckDb(bytes)).toEqual(await readByDuckDb(twin));
    },
  );

  test.each([1, 2, 3, 4, 5, 6])("random columns in a given order, of seed %d", async (seed) => {
    const { below, chance, pick } = seeded(seed);
    const bits = (width) => BigInt.asIntN(width, (BigInt(below(2 ** 32)) << 32n) | BigInt(below(2 ** 32)));
    const text = (limit) =>
      below(limit)
        .toString(36)
        .repeat(1 + (limit % 4));
    const columns = [
      [t.BIGINT, (row) => bits(1 + (((row >> 7) + 11 * seed) % 64))],
      [t.INT, (row) => Number(bits(1 + (((row >> 7) + 6 * seed) % 32)))],
      [t.BIGINT, (row) => BigInt(row)],
      [t.decimal(38, 0), () => bits(64) * bits(30)],
      [t.DOUBLE, () => below(1000) / 8 - 50],
      [t.BOOLEAN, () => chance(0.5)],
      ...[1, 3, 200, 2 ** 30 + 3].map((limit) => [t.STRING, () => text(limit)]),
      [t.STRING, () => `a shared start that is longer than a vector ${text(2 ** 20)}`],
    ].map(([type, value]) => ({ type, value, nullShare: pick([0, 0, 0.01, 0.9]) }));
    const rows = Array.from({ length: 2000 + below(2000) }, (_, row) =>
      columns.map(({ value, nullShare }) => (chance(nullShare) ? null : value(row))),
    );
    const order = seed % 2 ? undefined : Int32Array.from({ length: 3000 }, () => below(rows.length));
    const fields = columns.map(({ type }, index) => ({ name: `c${index}`, type }));
    await expectAsTwin(fields, rows, { rowGroupRows: pick([129, 2048, 5000]), usesDeltas, order });
  });

  test("long values are compressed across blocks, and have no bounds", async () => {
    const { below } = seeded(1);
    const fields = [{ name: "b", type: t.BYTES }];
    const noise = Uint8Array.from({ length: 140_000 }, () => below(256));
    const rows = [[noise], [new Uint8Array(1 << 20).fill(255)], [noise.slice(0, 61)]];
    const bytes = encode(fields, rows, { rowGroupRows: 10, usesDeltas });
    expect(await read(bytes, fields)).toEqual(rows);
    expect(bytes.length).toBeLessThan(200_000);
    expect(statisticsOf(bytes)).toEqual([[0n, undefined, undefined]]);
  });
});

test("without deltas, a file has only the encodings of Parquet's first version", () => {
  const fields = [t.INT, t.STRING, t.STRING].map((type, index) => ({ name: `c${index}`, type }));
  const rows = Array.from({ length: 100 }, (_, row) => [row, `${row}`, `${row % 2}`]);
  const [{ columns }] = metadataOf(encode(fields, rows, { rowGroupRows: 100, usesDeltas: false })).row_groups;
  expect(columns.map((column) => column.meta_data.encodings.at(-1))).toEqual(["PLAIN", "PLAIN", "RLE_DICTIONARY"]);
});

test("other types are left to the library, and nothing stays in the kernel", () => {
  const others = [
    ...SAMPLES.filter(({ type }) => !isFlat(type) && !t.isNested(type)).map(({ type, values }) => [type, values[0]]),
    [t.arrayOf(t.timestamp(9)), []],
    [t.rowOf([]), []],
    [t.mapOf(t.INT, t.INT), [[null, 1]]],
  ];
  const options = { rowGroupRows: 10, usesDeltas: true };
  for (const [type, value] of others) expect(encode([{ name: "c", type }], [[value]], options)).toBeUndefined();
  const [bytes] = batchOf([t.arrayOf(t.BYTES)], [[[Uint8Array.of(0xff)]]]).columns;
  const text = { ...bytes, type: t.arrayOf(t.STRING) };
  const batch = { length: 1, columns: [text], weights: null };
  expect(encodeFlatParquet(kernel, [{ name: "c", type: text.type }], [batch], options)).toBeUndefined();
  expect(kernel.wasm.allocatedBytes()).toBe(0);
});
