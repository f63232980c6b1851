/** The kernel's decoder against parquet-wasm, on the files of two other writers. `FUZZ_SECONDS=600 SEED=2` mutates for longer. */
import { afterAll, describe, expect, spyOn, test } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { parquetMetadata } from "hyparquet";
import { columnOf, rowsOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import { compileExpr } from "../../../core/expression/row-function.ts";
import { memorySource } from "../../../core/formats/format/byte-source.ts";
import * as decoder from "../../../core/formats/parquet/decoder.ts";
import * as flatReader from "../../../core/formats/parquet/flat-reader.ts";
import { parquetLibrary } from "../../../core/formats/parquet/library.ts";
import { Declined } from "../../../core/formats/parquet/pages.ts";
import { openParquet } from "../../../core/formats/parquet/reader.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as t from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { seeded } from "../../support/random.ts";
import { byLibrary } from "./parquet-library.ts";

const kernel = newKernel();
const library = await parquetLibrary();
const directory = mkdtempSync(join(tmpdir(), "mtbin-parquet-"));
afterAll(() => rmSync(directory, { recursive: true }));
const duckDb = await (await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" })).connect();

const rowOf = (members) => t.rowOf(Object.entries(members).map(([name, type]) => ({ name, type })));

/** By name: the values in DuckDB's SQL, and the type that they are read as. */
const COLUMNS = {
  id: ["i", t.notNull(t.BIGINT)],
  flag: ["if(i % 7 = 0, NULL, i % 3 = 0)", t.BOOLEAN],
  tiny: ["(i % 200 - 100)::TINYINT", t.TINYINT],
  widened: ["if(i % 500 < 90, NULL, (hash(i) % 1000)::INT - 500)", t.BIGINT],
  narrowed: ["i % 300 - 150", t.SMALLINT],
  noise: ["(hash(i) >> 1)::BIGINT * (i % 3 - 1)", t.BIGINT],
  real: ["(i / 8)::FLOAT", t.FLOAT],
  ratio: ["if(i % 2 = 0, NULL, i / 3)", t.DOUBLE],
  rescaled: ["((i % 999 - 500) / 10)::DECIMAL(5, 1)", t.decimal(12, 3)],
  long: ["((i - 99) / 100)::DECIMAL(15, 2)", t.decimal(38, 2)],
  wide: ["(hash(i)::HUGEINT * (i % 5 - 2))::DECIMAL(30, 0)", t.decimal(30, 0)],
  short: ["(i - 50)::DECIMAL(25, 2)", t.decimal(18, 2)],
  day: ["DATE '1969-12-01' + (i // 40)::INT", t.DATE],
  cut: ["make_timestamp((i - 100) * 1234567)", t.timestamp(3)],
  fine: ["make_timestamp((i - 100) * 1234567)::TIMESTAMP_MS", t.timestamp(9)],
  label: ["['', 'é', 'a label of more than sixteen bytes', NULL][1 + (hash(i) % 4)::INT]", t.STRING],
  text: ["if(i % 11 = 0, NULL, 'a shared start ' || repeat(i::VARCHAR, i % 4))", t.STRING],
  nothing: ["NULL::INT", t.INT],
  list: ["if(i % 5 = 0, NULL, ['a', NULL, 'é' || i % 9, ''][:i % 7])", t.arrayOf(t.STRING)],
  map: ["if(i % 3 = 0, MAP {}, MAP {'k' || i % 4: i, 'z': NULL})", t.mapOf(t.STRING, t.BIGINT)],
  row: [
    "if(i % 4 = 0, NULL, {n: nullif(i % 3, 0), unread: i, within: if(i % 7 = 0, NULL, {x: i / 2})})",
    rowOf({ absent: t.STRING, within: rowOf({ x: t.DOUBLE }), N: t.decimal(20, 1) }),
  ],
  deep: [
    "[{flags: [[i % 2 = 0], [], NULL, [NULL, true]][:i % 5], day: DATE '2020-01-01'}, NULL, {flags: NULL, day: NULL}][:i % 4]",
    t.arrayOf(rowOf({ flags: t.arrayOf(t.arrayOf(t.BOOLEAN)), day: t.DATE })),
  ],
};
const FIELDS = Object.entries(COLUMNS).map(([name, [, type]]) => ({ name, type }));

async function byDuckDb(rows, options) {
  const path = join(directory, "file.parquet");
  const items = Object.entries(COLUMNS).map(([name, [sql]]) => `${sql} AS "${name}"`);
  await duckDb.run(
    `COPY (SELECT ${items} FROM range(${rows}) AS numbers(i)) TO '${path}' (FORMAT parquet, ${options})`,
  );
  return Bun.file(path).bytes();
}

/** Arrow's writer cuts a chunk into pages, and gives a dictionary up in the middle of one. */
async function byArrow(rows, configure) {
  const table = library.readParquet(await byDuckDb(rows, "COMPRESSION snappy"));
  const small = new library.WriterPropertiesBuilder().setDataPageSizeLimit(300).setDictionaryPageSizeLimit(400);
  return library.writeParquet(table, configure(small.setWriteBatchSize(50)).build());
}

const { Compression, WriterVersion } = library;
const WRITERS = {
  "DuckDB's first version": (rows) => byDuckDb(rows, "COMPRESSION snappy, PARQUET_VERSION v1"),
  "DuckDB's second version": (rows) => byDuckDb(rows, "COMPRESSION uncompressed, PARQUET_VERSION v2"),
  "Arrow's first version": (rows) => byArrow(rows, (set) => set.setCompression(Compression.UNCOMPRESSED)),
  "Arrow's second version": (rows) =>
    byArrow(rows, (set) => set.setWriterVersion(WriterVersion.V2).setCompression(Compression.SNAPPY)),
  "Arrow's deltas": (rows) =>
    byArrow(rows, (set) => set.setWriterVersion(WriterVersion.V2).setDictionaryEnabled(false)),
};

async function pieces(bytes, fields, scan) {
  const file = await openParquet(memorySource("f.parquet", bytes), { fields: FIELDS });
  return Array.fromAsync(file.read(fields, { kernel, timeZone: "UTC", ...scan }));
}
const read = async (...args) => (await pieces(...args)).flatMap(({ batch }) => rowsOf(batch));

async function expectAsLibrary(bytes) {
  const expected = await byLibrary(() => read(bytes, FIELDS));
  using decoding = spyOn(decoder, "decodeFile");
  expect(await read(bytes, FIELDS)).toEqual(expected);
  expect(decoding).not.toHaveBeenCalled();
}

test.each(Object.keys(WRITERS))("the kernel reads %s", async (writer) => expectAsLibrary(await WRITERS[writer](3000)));

test.each(["gzip", "zstd", "brotli", "lz4_raw"])("the kernel reads pages under %s", async (codec) =>
  expectAsLibrary(await byDuckDb(300, `COMPRESSION ${codec}`)),
);

async function batchesOf(query, options, fields) {
  const path = join(directory, "query.parquet");
  await duckDb.run(`COPY (${query}) TO '${path}' (FORMAT parquet, ${options})`);
  const file = await openParquet(memorySource("f.parquet", await Bun.file(path).bytes()));
  return (await Array.fromAsync(file.read(fields, { kernel, timeZone: "UTC" }))).map(({ batch }) => batch);
}

test("the kernel reads DuckDB's deltas between the ends of INT, which the library refuses", async () => {
  const query = "SELECT if(i % 2 = 0, 2147483647 - i, i - 2147483649)::INT AS n FROM range(300) AS numbers(i)";
  const batches = await batchesOf(query, "PARQUET_VERSION v2", [{ name: "n", type: t.INT }]);
  const expected = Array.from({ length: 300 }, (_, i) => [i % 2 === 0 ? 2147483647 - i : i - 2147483649]);
  expect(batches.flatMap(rowsOf)).toEqual(expected);
});

test.each([t.FLOAT, t.DOUBLE])("a $kind NaN has one form in a list, whatever its sign in the file", async (item) => {
  const query = `SELECT [if(i = 0, x, -x)] AS list FROM range(2) AS numbers(i), (SELECT 'nan'::${item.kind} AS x)`;
  const type = t.arrayOf(item);
  const [{ columns }] = await batchesOf(query, "DICTIONARY_SIZE_LIMIT 1", [{ name: "list", type }]);
  expect([...columns[0].values]).toEqual([...columnOf(type, [[Number.NaN], [Number.NaN]]).values]);
});

test("flat columns line up with those that the library decodes, from any row to any other", async () => {
  const path = join(directory, "mixed.parquet");
  await duckDb.run(`COPY (SELECT i AS id, [i::UINTEGER] AS list FROM range(20000) AS numbers(i)) TO '${path}'`);
  const fields = [{ name: "list", type: t.arrayOf(t.BIGINT) }, FIELDS[0], { name: "absent", type: t.INT }];
  const file = await openParquet(memorySource("f.parquet", await Bun.file(path).bytes()));
  const hints = [call(">", [columnRef(1, t.BIGINT), literal(5n, t.BIGINT)])];
  const found = await Array.fromAsync(file.read(fields, { kernel, timeZone: "UTC", hints }));
  const expected = Array.from({ length: 20_000 }, (_, id) => [[BigInt(id)], BigInt(id), null]);
  expect(found.flatMap(({ batch }) => rowsOf(batch))).toEqual(expected);
  for (const chosen of [[0, 1], [0], [1]]) {
    const scan = { kernel, timeZone: "UTC", fromRow: 8000, toRow: 16_500 };
    const some = await Array.fromAsync(
      file.read(
        chosen.map((field) => fields[field]),
        scan,
      ),
    );
    const wanted = expected.slice(8000, 16_500).map((row) => chosen.map((field) => row[field]));
    expect(some.flatMap(({ batch }) => rowsOf(batch))).toEqual(wanted);
    expect(some.at(-1)).toMatchObject({ endRow: 16_500, lastOfGroup: false });
  }
});

test("deleted rows are left out, whoever decodes the group, and do not count as filtered", async () => {
  const bytes = await byDuckDb(9000, "ROW_GROUP_SIZE 4096");
  const isDeleted = (row) => row % 10 === 0 || (row >= 4000 && row < 8300);
  const deletedRows = Int32Array.from({ length: 9000 }, (_, row) => row).filter(isDeleted);
  const fields = [FIELDS[0], FIELDS[1], FIELDS.at(-1)];
  const expected = (await read(bytes, fields)).filter((_, row) => !isDeleted(row));
  expect(await read(bytes, fields, { deletedRows })).toEqual(expected);
  expect(await byLibrary(() => read(bytes, fields, { deletedRows }))).toEqual(expected);
  const found = await pieces(bytes, fields, { deletedRows, hints: [columnRef(1, t.BOOLEAN)] });
  expect(found.flatMap(({ batch }) => rowsOf(batch))).toEqual(expected.filter(([, flag]) => flag));
  expect(found.reduce((rows, { batch, filteredRows }) => rows + batch.length + filteredRows, 0)).toBe(expected.length);
});

describe("a large row group", async () => {
  const ROWS = 600_000;
  const path = join(directory, "large.parquet");
  await duckDb.run(
    `COPY (SELECT i AS id, if(i = ${ROWS - 1}, make_timestamp(${2n ** 62n}), TIMESTAMP 'epoch') AS fine FROM range(${ROWS}) AS numbers(i)) TO '${path}'`,
  );
  const bytes = library.writeParquet(library.readParquet(await Bun.file(path).bytes()));
  const idsOf = (found) =>
    found.flatMap(({ batch }) => Array.from(new BigInt64Array(batch.columns[0].values.buffer), Number));

  test("is filtered a window at a time", async () => {
    const bound = (operator, id) => call(operator, [columnRef(0, t.BIGINT), literal(id, t.BIGINT)]);
    const found = await pieces(bytes, [FIELDS[0]], { hints: [bound(">", 262_141n), bound("<", 262_146n)] });
    expect(idsOf(found)).toEqual([262_142, 262_143, 262_144, 262_145]);
    expect(found.map(({ endRow, lastOfGroup }) => [endRow, lastOfGroup])).toEqual([
      [262_144, false],
      [524_288, false],
      [ROWS, true],
    ]);
    expect(found.reduce((rows, { filteredRows }) => rows + filteredRows, 4)).toBe(ROWS);
  });

  test("is taken over by the library at the window that the kernel declines", async () => {
    using decoding = spyOn(decoder, "decodeFile");
    const ids = idsOf(await pieces(bytes, [FIELDS[0], { name: "fine", type: t.timestamp(9) }]));
    expect([ids.length, ids.every((id, row) => id === row), decoding.mock.calls.length]).toEqual([ROWS, true, 1]);
  });
});

describe("hints", () => {
  const column = (name) => columnRef(Object.keys(COLUMNS).indexOf(name), COLUMNS[name][1]);
  const compare = (name, operator, value) => call(operator, [column(name), literal(value, COLUMNS[name][1])]);
  const HINTS = [
    [compare("label", "=", "é")],
    [call("IS NULL", [column("label")]), compare("tiny", "<", 0)],
    [compare("day", ">", 10), compare("day", "<", 13), call("<", [column("widened"), column("noise")])],
    [compare("text", "=", "a shared start 1001")],
    [compare("label", "=", "b")],
  ];

  test.each(["DuckDB's first version", "Arrow's first version"])(
    "leave the rows that pass them, in %s",
    async (writer) => {
      const bytes = await WRITERS[writer](3000);
      const all = await read(bytes, FIELDS);
      for (const hints of HINTS) {
        const passes = compileExpr(hints.length > 1 ? call("AND", hints) : hints[0], { timeZone: "UTC" });
        const found = await read(bytes, FIELDS, { hints });
        expect(found.filter(passes)).toEqual(all.filter(passes));
        expect(found.length).toBeLessThan(all.length / 3);
      }
    },
  );

  test("leave each batch the place in its row group from which to go on", async () => {
    const bytes = await byDuckDb(40_000, "COMPRESSION snappy");
    const found = await pieces(bytes, FIELDS.slice(0, 2), { hints: [column("flag")] });
    const firstIds = found.map(({ batch }) => Number(rowsOf(batch)[0][0]));
    expect(found.map(({ endRow }) => endRow)).toEqual([firstIds[1], 40_000]);
  });
});

/** The column as native DuckDB reads it, in a file that is whole. */
async function rewritten(bytes, name) {
  const [from, to] = ["mutated", "rewritten"].map((file) => join(directory, `${file}.parquet`));
  await Bun.write(from, bytes);
  await duckDb.run(`COPY (SELECT "${name}" FROM '${from}') TO '${to}'`);
  return Bun.file(to).bytes();
}

const fuzzMs = 1000 * Number(process.env.FUZZ_SECONDS ?? 1);

test(
  "a mutated page gives another reader's rows or is declined",
  async () => {
    const { below, pick } = seeded(Number(process.env.SEED ?? 1));
    const files = [];
    for (const write of Object.values(WRITERS)) files.push(await write(150));
    const readGroup = flatReader.readFlatGroup;
    const outcomes = { declined: 0, same: 0 };
    for (const endMs = Date.now() + fuzzMs; Date.now() < endMs || outcomes.same < 20 || outcomes.declined < 20; ) {
      const [original, index] = [pick(files), below(FIELDS.length)];
      const bytes = original.slice();
      const chunks = parquetMetadata(bytes.buffer).row_groups[0].columns.map((column) => column.meta_data);
      const leaves = chunks.filter(({ path_in_schema: [name] }) => name === FIELDS[index].name);
      const chunk = pick(leaves);
      const [start, size] = [
        Number(chunk.dictionary_page_offset ?? chunk.data_page_offset),
        Number(chunk.total_compressed_size),
      ];
      const mutations = 1 + below(3);
      for (let left = mutations; left > 0; left--) {
        const at = start + below(pick([size, Math.min(size, 60)]));
        bytes[at] = pick([0, 255, below(256), bytes[at] ^ (1 << below(8)), bytes[at] + 1]);
      }
      const fields = [FIELDS[index]];
      // The kernel's own answer is under test, so a trap is not caught and the library does not step in.
      const declined = new UserError("declined");
      const spy = spyOn(flatReader, "readFlatGroup").mockImplementation(async function* (...args) {
        try {
          yield* readGroup(...args);
        } catch (error) {
          throw error instanceof Declined ? declined : error;
        }
      });
      const found = await read(bytes, fields).catch((error) => error);
      spy.mockRestore();
      if (found === declined) {
        outcomes.declined++;
        continue;
      }
      expect(found).toBeArray();
      outcomes.same++;
      // A reader may check what the kernel has no use for. If both refuse one changed byte, it must change no value.
      const expected = await byLibrary(() =>
        read(bytes, fields)
          .catch(async (error) => {
            // Where leaves disagree about a NULL above them, DuckDB believes another one.
            if (leaves.length > 1) throw error;
            return read(await rewritten(bytes, fields[0].name), fields);
          })
          .catch(() => (mutations === 1 ? read(original, fields) : undefined)),
      );
      if (expected) expect(found).toEqual(expected);
    }
  },
  fuzzMs + 30_000,
);
