import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { agreed, takeKernelRows } from "../../fuzz/kernels.ts";
import { decliningKernel, decodeLines, decodeWith } from "../../support/formats.ts";

const cell = async (type, json, settings = {}) =>
  (await decodeLines("json", `v ${type}`, `{"v":${json}}`, settings))[0];

test.each([
  ["BIGINT", "-9223372036854775808", "-9223372036854775808"],
  ["TINYINT", "1.20e1", "12"],
  ["INT", "-2.5e1", "-25"],
  ["INT", '" 7 "', "7"],
  ["BOOLEAN", '"Yes"', "TRUE"],
  ["BOOLEAN", "0", "FALSE"],
  ["FLOAT", "1.00000005960464477539062501", "1.0000001"],
  ["FLOAT", "1.000000059604644775390625", "1.0"],
  ["DOUBLE", '"-Infinity"', "-Infinity"],
  ["DECIMAL(4, 1)", "-0.25", "-0.3"],
  ["DECIMAL(38, 20)", "-123456789012345678.1", "-123456789012345678.10000000000000000000"],
  ["STRING", '"\\ud83d\\ude00\\u00e9\\/\\t"', "😀é/\t"],
  ["STRING", "1.50", "1.50"],
  ["STRING", '{ "a" : [0.1234567890123456789, 1e2] }', '{"a":[0.1234567890123456789,100.0]}'],
  ["BYTES", '"aGk="', "hi"],
  ["TIME", '"23:59:59.9"', "23:59:59"],
  ["TIMESTAMP(1)", '"1969-12-31T23:59:59.99"', "1969-12-31 23:59:59.9"],
  ["TIMESTAMP_LTZ(3)", '"2025-01-01 00:30:00+01:00"', "2024-12-31 23:30:00.000"],
  ["ROW<a INT, b ARRAY<STRING>>", '{"b":["x",null],"c":{},"a":1}', "(1, [x, NULL])"],
  ["MAP<STRING, INT>", '{"a":1,"a":2}', "{a=2}"],
  ["MULTISET<STRING>", '{"a":2}', "{a=2}"],
])("%s from %s", async (type, json, expected) => expect(await cell(type, json)).toBe(expected));

test.each([
  ["TINYINT", "128", "out of range"],
  ["BIGINT", "1e999999999", "out of range"],
  ["BOOLEAN", '"maybe"', "not a valid BOOLEAN"],
  ["DATE", '"2100-02-29"', "no such day"],
  ["TIMESTAMP(3)", "1700000000000", "TO_TIMESTAMP_LTZ"],
  ["ROW<a INT NOT NULL>", "{}", "`v.a` is NOT NULL"],
  ["MAP<INT, INT>", "{}", "its keys are strings"],
])("%s refuses %s", (type, json, message) => expect(cell(type, json)).rejects.toThrow(message));

test.each([
  ["BIGINT", "9007199254740993.9", "9007199254740993"],
  ["INT", "-5e-1", "0"],
  ["DECIMAL(4, 1)", "999.95", "NULL"],
  ["ARRAY<DECIMAL(4, 1)>", '["1000"]', "[NULL]"],
  ["FLOAT", "1e300", "Infinity"],
  ["DOUBLE", "-1e309", "-Infinity"],
])("%s loses %s only if the setting accepts that", async (type, json, inFlink) => {
  await expect(cell(type, json)).rejects.toThrow("SET 'table.exec.lossy-values' = 'flink'");
  expect(await cell(type, json, { lossyValues: "flink" })).toBe(inFlink);
});

describe.each([
  ["the kernel", undefined],
  ["TypeScript", decliningKernel],
])("in %s", (_, kernel) => {
  test.each([
    ["id INT, n INT", '{"ID":1}', "1|NULL"],
    ["`имя` INT, n INT", '{"Имя":1,"имена":2}', "1|NULL"],
    ["id INT, n INT", '{"ID":1,"id":2}', "2|NULL"],
    ["id INT, n INT", '{"id":null,"ID":2}', "NULL|NULL"],
    ["id INT, n INT", '{"Id":1,"ID":2,"n":3}', "NULL|3"],
    ["id INT, `ID` INT", '{"ID":1,"Id":2}', "NULL|1"],
    ["id INT, n INT", "{}", "NULL|NULL"],
    ["r ROW<a INT, b INT>, n INT", '{"R":{"B":1,"A":2}}', "(2, 1)|NULL"],
    ["r ROW<a INT, b INT>, n INT", '{"r":{"a":null,"b":1,"A":2}}', "(NULL, 1)|NULL"],
    ["r ROW<a INT, b INT>, n INT", '{"r":{"c":1}}', "(NULL, NULL)|NULL"],
  ])("the columns %s of %s are %s, whichever are read", async (columns, record, row) => {
    const lines = (read) => decodeLines("json", columns, `${record}\n${record}\n`, { kernel, read });
    expect(await lines([0, 1])).toEqual([row, row]);
    for (const [index, value] of row.split("|").entries()) expect(await lines([index])).toEqual([value, value]);
  });

  test.each([[[0]], [[]]])("an object in which no name matches is refused, when %j is read", (read) =>
    expect(decodeLines("json", "id INT, n INT", '{"n":1}\n{"rows":[]}\n', { kernel, read })).rejects.toThrow(
      "line 2, column 1: no name matches a column. The names are `rows`, and the columns are `id`, `n`.",
    ),
  );

  test.each([
    ["ROW<a INT>", '{"a":1,"b":2}', "no column for `v.b`"],
    ["INT", '1,"w":2', "no column for `w`"],
    ["BIGINT", '"007"', "its first character"],
    ["DOUBLE", "9007199254740993", "lose digits"],
    ["DECIMAL(38, 0)", "19.99", "lose digits"],
    ["TIMESTAMP(3)", '"2025-01-01 00:00:00.0001"', "lose digits"],
  ])("'strict' refuses for %s what is otherwise dropped of %s", async (type, json, message) => {
    expect(await cell(type, json, { kernel })).toBeString();
    await expect(cell(type, json, { kernel, options: { strict: "true" } })).rejects.toThrow(message);
  });
});

test.each([
  ['{"a":1}\n[\n{"a":3}\n{"a":4}\n', ["1", "3", "4"]],
  ['[{"a":1},{"a":?,"z":{"s":"}"}},{"a":3},{"a":4}]', ["1", "3", "4"]],
])("a fault in %p costs no other record", async (input, rows) => {
  for (const stepBytes of [1, 1000]) {
    const options = { "ignore-parse-errors": "true" };
    expect(await decodeWith("json", "a INT", input, { options, stepBytes })).toMatchObject({
      lines: rows,
      skippedRows: 1,
    });
  }
});

test("the session's zone stands in for a missing offset, and takes in a given one", async () => {
  const settings = { timeZone: "Europe/Berlin" };
  expect(await cell("TIMESTAMP_LTZ(0)", '"2025-07-01 12:00:00"', settings)).toBe("2025-07-01 10:00:00");
  expect(await cell("TIMESTAMP(0)", '"2025-07-01T12:00:00Z"', settings)).toBe("2025-07-01 14:00:00");
});

test("options that are given win", async () => {
  const options = { "timestamp-format.standard": "SQL", "fail-on-missing-field": "true" };
  await expect(cell("TIMESTAMP(0)", '"2025-07-01T12:00:00"', { options })).rejects.toThrow("is 'SQL'");
  await expect(decodeLines("json", "a INT, b INT", '{"a":null}', { options })).rejects.toThrow("`b` is missing");
});

test.each(
  [
    ['{"a":1,}', "line 1, column 8"],
    ['{"a":1}\n{"é":01}', "line 2, column 6"],
    ['{"a":1}\n{"a":2,\n{"a":3}\n', "line 2, column 8: malformed JSON: the line ends"],
    ['{"z":"\\x"}', "line 1, column 8"],
    ['{"z":[1 2]}', "line 1, column 9"],
    ['{"z":NaN}', "NaN is not a value"],
    ['{"a":1', "the input ends"],
    ['[{"a":1}', "the array's ']'"],
    ['[{"a":1} {"a":2}]', "line 1, column 10"],
    ['{\n  "a": 1\n  "b": 2\n}\n', "line 3, column 3"],
    ["7\n", "expected an object"],
    [`{"z":${"[".repeat(5000)}`, "nested more than"],
  ].map(([input, message]) => [message, input]),
)("malformed input: %s", (message, input) => expect(decodeLines("json", "a INT", input)).rejects.toThrow(message));

test("arrays and pretty-printed objects give the rows of plain lines", async () => {
  const records = [1, 2, 3].map((a) => ({ a, z: [{ a: 9 }] }));
  const pretty = records.map((record) => JSON.stringify(record, null, 2)).join("\n");
  for (const input of [JSON.stringify(records), JSON.stringify(records, null, 2), pretty]) {
    for (const stepBytes of [1, 1000])
      expect(await decodeLines("json", "a INT", input, { stepBytes })).toEqual(["1", "2", "3"]);
  }
});

test("a bad pretty-printed object is skipped whole, wherever the chunks end", async () => {
  const objects = ['{\n  "a": 1\n}', '{\n  "a": ?,\n  "z": [\n    {"a": 9}\n  ]\n}', '{\n  "a": 3\n}'];
  for (const input of [objects.join("\n"), `[\n${objects.join(",\n").replace(/^/gm, "  ")}\n]`]) {
    for (const stepBytes of [1, 5, 1000]) {
      const options = { "ignore-parse-errors": "true" };
      const { lines, skippedRows } = await decodeWith("json", "a INT", input, { options, stepBytes });
      expect([lines, skippedRows]).toEqual([["1", "3"], 1]);
    }
  }
});

test("the kernel reads an object or an array as a STRING as TypeScript does", async () => {
  const digits = (maxLength) => fc.string({ unit: fc.constantFrom(..."0001259"), minLength: 1, maxLength });
  const number = fc
    .tuple(fc.constantFrom("", "-"), digits(9), fc.option(digits(12)))
    .map(([sign, whole, fraction]) => `${sign}${BigInt(whole)}${fraction ? `.${fraction}` : ""}`);
  const text = fc.constantFrom('"b"', '"a"', '"é 😀"', '"\\u00e9\\/"', '"\\n\\""', '""', '"ab"', '"\\u0001"');
  const { tree } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, number, number, text, fc.constantFrom("null", "true", "1e3"), tie("tree")),
    tree: fc.oneof(
      fc.array(tie("value"), { maxLength: 3 }).map((items) => `[ ${items.join(" , ")}]`),
      fc
        .array(fc.tuple(text, tie("value")), { maxLength: 3 })
        .map((pairs) => `{${pairs.map((pair) => pair.join(" : "))} }`),
    ),
  }));
  const lines = fc.sample(tree, { seed: 1, numRuns: 3000 }).map((json) => `{"v": ${json}}`);
  takeKernelRows();
  await agreed((kernel) => decodeLines("json", "v STRING", lines.join("\n"), { kernel }));
  expect(takeKernelRows()).toBeGreaterThan(lines.length / 2);
});
