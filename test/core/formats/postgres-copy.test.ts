import { expect, test } from "bun:test";
import fc from "fast-check";
import { rowsOf } from "../../../core/batch/values.ts";
import { CopyTextDecoder } from "../../../core/formats/postgres/copy-text.ts";
import { typeFromPostgres } from "../../../core/formats/postgres/source-types.ts";
import { postgresReader } from "../../../core/formats/postgres/values.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import * as types from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const { arrayOf, BIGINT, BOOLEAN, BYTES, DATE, DOUBLE, decimal, INT, STRING, timestampLtz } = types;
const kernel = newKernel();

function decode(columnTypes, ...pieces) {
  const fields = columnTypes.map((type, index) => ({ name: `c${index}`, type }));
  const decoder = new CopyTextDecoder(kernel, fields, FIXED_SEMANTICS);
  return [...pieces.flatMap((piece) => decoder.push(Buffer.from(piece))), ...decoder.end()].flatMap(rowsOf);
}

test.each([
  [BOOLEAN, ["t", "f", "yes", "\\N"], [true, false, true, null]],
  [BIGINT, ["-9223372036854775808", "7"], [-(2n ** 63n), 7n]],
  [DOUBLE, ["NaN", "1.5", "-Infinity", "1e-05"], [Number.NaN, 1.5, -Infinity, 1e-5]],
  [decimal(38, 2), ["-$1,234.50", "123456789012345678901234.5"], [-123450n, 12345678901234567890123450n]],
  [DATE, ["1970-01-02"], [1]],
  [timestampLtz(6), ["1970-01-01 00:00:01.5+00", "1970-01-01 05:30:00+05:30"], [1_500_000_000n, 0n]],
  [STRING, ["a\\tb\\\\N\\101\\x42\\q", "", "\\\\N", "é"], ["a\tb\\NABq", "", "\\N", "é"]],
  [BYTES, ["\\\\x00ff", "\\\\x", "a\\\\001"], [Uint8Array.of(0, 255), Uint8Array.of(), Uint8Array.of(97, 1)]],
  [arrayOf(STRING), ['{a,"b,\\\\"c",NULL,"NULL",""}', "{}"], [["a", 'b,"c', null, "NULL", ""], []]],
  [arrayOf(arrayOf(INT)), ["[0:1][1:1]={{1},{2}}"], [[[1], [2]]]],
])("COPY's text is read as %o", (type, cells, values) => {
  expect(decode([type, INT], cells.map((cell) => `${cell}\t1\n`).join(""))).toEqual(values.map((value) => [value, 1]));
});

test.each([
  [[INT], "1\n3000000000\n", /column `c0`.*out of range/],
  [[DATE], "2020-01-01\ninfinity\n", /'infinity' is not a valid DATE for the column `c0`.*STRING/],
  [[decimal(5, 2)], "1\nNaN\n", /column `c0`/],
  [[types.notNull(INT)], "1\n\\N\n", /`c0` is NOT NULL/],
  [[arrayOf(INT)], "{1}\n{{1}}\n", /dimensions/],
  [[arrayOf(INT)], "{1}\n{1\n", /Write an array/],
  [[STRING], "a\n\\377\n", /not UTF-8/],
  [[INT, INT], "1\t2\n3\n", /has 1 value, but should have 2/],
])("a bad line is named by its number: %o %j", (columnTypes, text, message) => {
  expect(() => decode(columnTypes, text)).toThrow(
    expect.objectContaining({ message: expect.stringMatching(message), offset: 2 }),
  );
});

test("the end marker, a carriage return and a last line with no end are all taken", () => {
  expect(decode([INT], "1\r\n2\n\\.\nrest")).toEqual([[1], [2]]);
  expect(decode([INT], "1\n2")).toEqual([[1], [2]]);
  expect(decode([], "\n\n")).toEqual([[], []]);
});

test("any text comes back, wherever its lines are cut", () => {
  const escapes = { "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t" };
  const cell = fc.option(fc.string({ unit: fc.constantFrom(..."\\\n\r\tN.1é😀 ") }));
  fc.assert(
    fc.property(fc.array(fc.tuple(cell, cell), { minLength: 1 }), fc.nat(999), (some, cut) => {
      const rows = [["x".repeat(600_000), null], ...some];
      const lines = rows.map((row) => row.map((text) => text?.replace(/[\\\n\r\t]/g, (one) => escapes[one]) ?? "\\N"));
      const bytes = Buffer.from(lines.map((line) => `${line.join("\t")}\n`).join(""));
      const place = 599_990 + (cut % (bytes.length - 599_990));
      expect(decode([STRING, STRING], bytes.subarray(0, place), bytes.subarray(place))).toEqual(rows);
    }),
    { seed: 1, numRuns: 40 },
  );
});

test("a numeric's modifier gives its precision and scale", () => {
  const nameOf = (precision, scale) =>
    types.typeName(
      typeFromPostgres({ name: "numeric", modifier: (precision << 16) + (scale & 0x7ff) + 4, dimensions: 0 }),
    );
  expect([nameOf(10, 2), nameOf(3, -2), nameOf(2, 5), nameOf(50, 0)]).toEqual([
    "DECIMAL(10, 2)",
    "DECIMAL(5, 0)",
    "DECIMAL(5, 5)",
    "STRING",
  ]);
});

test("the kernel reads long decimals and arrays as the rules do", () => {
  const textOf = (units, maxLength) => fc.string({ unit: fc.constantFrom(...units), maxLength, size: "max" });
  const number = fc.tuple(
    fc.constantFrom("", "-"),
    textOf("0599", 24),
    fc.constantFrom("", ".", "."),
    textOf("04599", 24),
  );
  const items = (...marks) =>
    textOf([",", ",", '"', "NULL", "nuLl", " ", "\\", "{", "}", ...marks], 7).map((text) => `{${text}}`);
  const cases = fc.oneof(
    fc.tuple(
      fc.constantFrom(decimal(38, 18), decimal(38, 0), decimal(20, 20), decimal(9, 2)),
      number.map((parts) => parts.join("")),
    ),
    fc.tuple(fc.constant(arrayOf(STRING)), items("a", "é", '"b,c"', '""')),
    fc.tuple(fc.constantFrom(arrayOf(INT), arrayOf(decimal(38, 18))), items("1", "1", "23", '"4"')),
  );
  const outcome = (read) => {
    try {
      return read();
    } catch {
      return "refused";
    }
  };
  fc.assert(
    fc.property(cases, ([type, text]) => {
      const decoded = outcome(() => decode([type], `${text.replaceAll("\\", "\\\\")}\n`)[0][0]);
      expect(decoded).toEqual(outcome(() => postgresReader(type, FIXED_SEMANTICS)(text)));
    }),
    { seed: 1, numRuns: 3000 },
  );
});

test("digits that an inferred type lacks are an error, unless the loss was chosen", () => {
  const cases = [
    [types.ANY_NUMERIC, "0.33333333333333333333", 333333333333333333n],
    [types.ANY_NUMERIC, "0.0000000000000000005", 1n],
    [types.time(3), "00:00:01.002003", 1002],
    [types.time(6), "00:00:01.002003", 1002],
  ];
  for (const [type, text, rounded] of cases) {
    expect(() => decode([type], `${text}\n`)).toThrow("digits after the point");
    for (const choice of [{ areWritten: true }, { lossyValues: "flink" }])
      expect(postgresReader(type, { ...FIXED_SEMANTICS, ...choice })(text)).toBe(rounded);
  }
  expect(
    decode([types.ANY_NUMERIC, decimal(38, 2), types.time(0)], "0.50000000000000000000\t0.335\t00:00:01.5\n"),
  ).toEqual([[500000000000000000n, 34n, 1000]]);
});

test("text that could mean two values is refused", () => {
  for (const type of [INT, types.DOUBLE, decimal(9, 2)]) expect(() => decode([type], "1,234\n")).toThrow("no comma");
  for (const type of [types.DATE, types.timestamp(3)])
    expect(() => decode([type], "01.02.2025\n")).toThrow("year first");
  expect(decode([decimal(9, 2)], "$1,234.50\n")).toEqual([[123450n]]);
});
