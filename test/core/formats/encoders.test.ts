/** What a format writes, it reads back; and it spells as Flink does. */
import { describe, expect, test } from "bun:test";
import { batchOf, rowsOf, valuesOf } from "../../../core/batch/values.ts";
import { singleChanges } from "../../../core/formats/format/encoder.ts";
import { formatNamed } from "../../../core/formats/registry.ts";
import { simpleWriter } from "../../../core/formats/text/value-writer.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { isNested, STRING, typeName } from "../../../core/types/sql-type.ts";
import { parseValue } from "../../../core/types/text.ts";
import { decodeWith } from "../../support/formats.ts";
import { seeded } from "../../support/random.ts";
import { fieldsOf, kernel, linesOf } from "../../support/sources.ts";
import { SAMPLES } from "./arrow-samples.ts";

function encode(name, columns, rows, { options = {}, weights = undefined, framing = "file" } = {}) {
  const fields = fieldsOf(columns);
  const reader = new OptionReader(Object.fromEntries(Object.entries(options).map(([k, v]) => [`${name}.${k}`, v])));
  const format = formatNamed(name, reader, fields);
  reader.refuseUnknown(name);
  expect(reader.warnings).toEqual([]);
  const types = fields.map(({ type }) => type);
  return format.encoder(framing)(batchOf(types, rows, weights), kernel);
}

const messages = (name, columns, rows, settings = {}) =>
  valuesOf({ ...encode(name, columns, rows, { ...settings, framing: "message" }), type: STRING });

async function expectRoundTrip(name, columns, rows, given = {}) {
  const options = name === "csv" ? { header: "false", ...given } : given;
  const { batches } = await decodeWith(name, columns, encode(name, columns, rows, { options }).values, { options });
  expect(batches.flatMap(rowsOf)).toEqual(rows);
}

const SIMPLE = SAMPLES.filter(({ type }) => !isNested(type) && !/^(NULL|INTERVAL)/.test(type.kind));
const AWKWARD = ["", " ", " a ", '"', "'", "a,b", "a;b|c\t", "\\", "\\n", "a\nb\r\n", "#", "\0\x1f\x7f", "é§中😀"];

describe.each([
  ["json", {}],
  ["json", { "timestamp-format.standard": "ISO-8601", "encode.decimal-as-plain-number": "true" }],
  ["json", { "encode.ignore-null-fields": "true", charset: "UTF-16BE" }],
  ["debezium-json", {}],
  ["debezium-json", { "encode.ignore-null-fields": "true" }],
  ["canal-json", {}],
  ["maxwell-json", {}],
  ["csv", { "null-literal": "N/A" }],
  ["csv", { "null-literal": "N/A", "field-delimiter": "\\t", "quote-character": "'", "allow-comments": "true" }],
  ["csv", { "null-literal": "N/A", "field-delimiter": "§", "escape-character": "\\", "trim-spaces": "true" }],
  ["csv", { "null-literal": "N/A", "field-delimiter": ".", "write-bigdecimal-in-scientific-notation": "false" }],
  ["csv", { "null-literal": "N/A", "disable-quote-character": "true", "escape-character": "\\" }],
  ["csv", { "null-literal": "N/A", "decimal-separator": ",", "timestamp-format.standard": "ISO-8601" }],
])("%s %j reads back", (name, options) => {
  test("every simple type, one value at a time and together", async () => {
    for (const { type, values } of SIMPLE) {
      const rows = [...values, null].map((value, id) => [value, id]);
      for (const some of [rows, ...rows.map((row) => [row])]) {
        await expectRoundTrip(name, `v ${typeName(type)}, id INT`, some, options);
      }
    }
  });

  test("awkward text", async () => {
    const rows = AWKWARD.map((text, id) => [text, id, text.repeat(20)]);
    await expectRoundTrip(name, 'a STRING, `"i😀"` INT, b STRING', rows, options);
  });

  test("nested values", async () => {
    const simple = [
      [
        [1n, null, -250n],
        ['a"', 86_400_000_000_000n],
      ],
      [[], null],
      [null, [null, null]],
    ];
    await expectRoundTrip(name, "a ARRAY<DECIMAL(5, 2)>, r ROW<s STRING, t TIMESTAMP(3)>", simple, options);
    if (name === "csv") return;
    const deep = [[AWKWARD.map((text) => [text, [[Number.NaN, Uint8Array.of(255)], null]]), [["a", 2]]]];
    await expectRoundTrip(name, "m MAP<STRING, ARRAY<ROW<d DOUBLE, b BYTES>>>, s MULTISET<STRING>", deep, options);
  });
});

describe("the kernel spells as TypeScript does", () => {
  const random = seeded(1);
  const digits = (most) => BigInt(Array.from({ length: 1 + random.below(most) }, () => random.below(10)).join(""));
  const signed = (value) => (random.chance(0.5) ? -value : value);
  const decimal = () => signed(digits(9) * 10n ** BigInt(random.below(9)));
  const double = () => signed(Number(`${digits(19)}e${random.below(60) - 40}`));
  test.each([
    ["BIGINT", () => signed(digits(18))],
    ["DECIMAL(18, 0)", decimal],
    ["DECIMAL(18, 9)", decimal],
    ["DECIMAL(38, 38)", decimal],
    ["DOUBLE", double],
    ["DOUBLE", () => random.next() * random.next() * 10 ** (random.below(400) - 200)],
    ["DOUBLE", () => 2 ** (random.below(200) - 100)],
    ["DATE", () => random.below(3_000_000) - 700_000],
    ["TIME(3)", () => random.below(86_400_000)],
    ["TIMESTAMP(6)", () => (decimal() / 20n) * 1000n],
    ["TIMESTAMP_LTZ(3)", () => signed(digits(13)) * 1_000_000n],
  ])("%s", (typeText, next) => {
    const [{ type }] = fieldsOf(`v ${typeText}`);
    for (let round = 0; round < 400; round++) {
      const hasPlainDecimals = round % 2 === 0;
      const options = { "encode.decimal-as-plain-number": String(hasPlainDecimals) };
      const rows = Array.from({ length: 8 }, () => [next()]);
      const written = messages("json", `v ${typeText}`, rows, { options }).map((text) =>
        text.replace(/^{"v":"?|"?}$/g, ""),
      );
      expect(written).toEqual(rows.map(([value]) => simpleWriter(type, { separator: " ", hasPlainDecimals })(value)));
    }
  });

  test("FLOAT", async () => {
    const floats = [0.1, 1.5, 100, 1e7, 3.4028235e38, 1e-3, 9.999999e-4, 16777216].map(Math.fround);
    expect(
      messages(
        "csv",
        "v FLOAT",
        floats.map((value) => [value]),
      ).join(" "),
    ).toBe("0.1 1.5 100.0 1.0E7 3.4028235E38 0.001 9.999999E-4 1.6777216E7");
    await expectRoundTrip(
      "json",
      "v FLOAT",
      Array.from({ length: 4000 }, () => [Math.fround(double() / 1e9)]).filter(([v]) => Math.abs(v) > 1e-37),
    );
  });
});

describe("Flink's spellings", () => {
  const COLUMNS =
    "d DOUBLE, m DECIMAL(20, 10), s STRING, t TIME(3), ts TIMESTAMP(9), lz TIMESTAMP_LTZ(3), a ARRAY<STRING>";
  const rows = [
    ["1e10", "100", "a b", "12:00:00", "2020-01-02 03:04:00", "1970-01-01 00:00:01.5", ["a", "b c", null]],
    ["-Infinity", "0.00000012", '"\\\x1f/é😀', null, "2020-01-02 03:04:05.1200003", null, ["a", "b"]],
  ].map((row) =>
    row.map((cell, index) =>
      typeof cell === "string" ? parseValue(cell, fieldsOf(COLUMNS)[index].type, "UTC") : cell,
    ),
  );

  test("json", () => {
    expect(messages("json", COLUMNS, rows)).toEqual([
      '{"d":1.0E10,"m":1E+2,"s":"a b","t":"12:00:00","ts":"2020-01-02 03:04:00","lz":"1970-01-01 00:00:01.5Z","a":["a","b c",null]}',
      '{"d":"-Infinity","m":1.2E-7,"s":"\\"\\\\\\u001F/é\\uD83D\\uDE00","t":null,"ts":"2020-01-02 03:04:05.1200003","lz":null,"a":["a","b"]}',
    ]);
    const options = { "encode.ignore-null-fields": "true", "encode.decimal-as-plain-number": "true" };
    expect(
      messages("json", "a INT, m DECIMAL(5, 2), r ROW<x INT, y INT>", [[null, 10000n, [null, 1]]], { options }),
    ).toEqual(['{"m":100.00,"r":{"y":1}}']);
  });

  test("csv", () => {
    expect(messages("csv", COLUMNS, rows)).toEqual([
      '1.0E10,1E+2,"a b",12:00:00,"2020-01-02 03:04:00","1970-01-01 00:00:01.5Z","a;b c;"',
      '-Infinity,1.2E-7,"""\\\x1f/é😀",,"2020-01-02 03:04:05.1200003",,a;b',
    ]);
  });

  test.each([
    ["debezium-json", '{"before":{"k":1},"after":null,"op":"d"}', '{"before":null,"after":{"k":2},"op":"c"}'],
    ["canal-json", '{"data":[{"k":1}],"type":"DELETE"}', '{"data":[{"k":2}],"type":"INSERT"}'],
    ["maxwell-json", '{"data":{"k":1},"type":"delete"}', '{"data":{"k":2},"type":"insert"}'],
  ])("%s", (name, ...expected) => {
    expect(messages(name, "k INT", [[1], [2]], { weights: [-1, 1] })).toEqual(expected);
  });
});

test("a NULL key of a map follows its option", () => {
  const write = (options) =>
    messages(
      "json",
      "m MAP<STRING, INT>",
      [
        [
          [
            [null, 1],
            ["a", 2],
          ],
        ],
      ],
      { options },
    )[0];
  expect(() => write({})).toThrow("Set 'json.map-null-key.mode' to 'DROP' or 'LITERAL'.");
  expect(write({ "map-null-key.mode": "drop" })).toBe('{"m":{"a":2}}');
  expect(write({ "map-null-key.mode": "LITERAL", "map-null-key.literal": "?" })).toBe('{"m":{"?":1,"a":2}}');
});

test("an empty cell that is alone on its line is no blank line", async () => {
  await expectRoundTrip("csv", "a INT", [[1], [null], [2]]);
  await expectRoundTrip("csv", "a STRING", [["x"], [""], [" "]]);
});

test("raw", async () => {
  await expectRoundTrip("raw", "v STRING", [["é"], [""], [' "a", ']], { charset: "ISO-8859-1" });
  await expectRoundTrip("raw", "v INT", [[10], [0x0a0d0a0d], [-1]]);
  await expectRoundTrip("raw", "v DOUBLE", [[0.1]], { endianness: "little-endian" });
  expect(valuesOf(encode("raw", "v SMALLINT", [[258], [null]], { framing: "message" }))).toEqual([
    Uint8Array.of(1, 2),
    null,
  ]);
  expect(messages("raw", "v STRING", [["a\nb"], [null]])).toEqual(["a\nb", null]);
});

test.each([
  ["csv", "a INT, s STRING", [1, "a,b"], { "disable-quote-character": "true" }, "`s` holds the delimiter"],
  ["csv", "a ARRAY<STRING>", [["a;b"]], {}, "Set 'csv.array-element-delimiter'"],
  ["csv", "s STRING", ["中"], { charset: "windows-1252" }, "has no '中'"],
  ["json", "s STRING", ["a"], { charset: "GBK" }, "can be read, but not written"],
  ["raw", "s STRING", ["a\nb"], {}, "cannot hold one with a line feed"],
  ["raw", "s STRING", [null], {}, "cannot hold NULL"],
  ["debezium-json", "a INT", [1], { "schema-include": "true" }, "is only for reading"],
])("%s refuses what it could not read back: %s", (name, columns, row, options, message) => {
  expect(() => encode(name, columns, [row], { options })).toThrow(message);
});

test("a large batch is written in pieces", () => {
  const rows = ["a", "b", "c"].map((letter) => [letter.repeat(6 << 20)]);
  expect([...encode("json", "s STRING", rows).offsets]).toEqual([0, 1, 2, 3].map((row) => row * ((6 << 20) + 9)));
});

test("weights become repeated rows, in order", () => {
  const batches = [...singleChanges(kernel, batchOf([STRING], [["a"], ["b"], ["c"]], [-2, 5000, 1]))];
  expect(linesOf(batches)).toEqual(["(-1) a", "(-1) a", ...Array(5000).fill("b"), "c"]);
});
