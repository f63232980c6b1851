import { expect, test } from "bun:test";
import { batchesOf, hastyClock, openSource, pollLines, tableOf } from "../../support/sources.ts";

/** Options of the column `v`, without their prefix. */
function table(type, fieldOptions, options = {}) {
  const own = Object.entries(fieldOptions).map(([name, value]) => [`fields.v.${name}`, value]);
  return tableOf(`v ${type}`, { connector: "datagen", ...options, ...Object.fromEntries(own) });
}
const draw = (type, fieldOptions) =>
  pollLines(openSource(table(type, fieldOptions, { "number-of-rows": "500" }), { clock: hastyClock(86_400_000) }));

test.each([
  ["TINYINT", "-1", "1", ["-1", "0", "1"]],
  ["BIGINT", "9223372036854775806", "9223372036854775807", ["9223372036854775806", "9223372036854775807"]],
  ["DECIMAL(30, 10)", "-1", "0", ["-1.0000000000", "0.0000000000"]],
  ["DOUBLE", "1", "2", ["1.0", "2.0"]],
  ["STRING", "9", "10", ["9", "10"]],
  ["BYTES", "65", "65", ["\0\0\0\0\0\0\0A"]],
])("a sequence of %s ends the table", async (type, start, end, rows) => {
  expect(await draw(type, { kind: "sequence", start, end })).toEqual(rows);
});

test.each([
  ["SMALLINT", { min: "-1", max: "1" }, ["-1", "0", "1"]],
  ["BIGINT", { min: "4294967295", max: "4294967296" }, ["4294967295", "4294967296"]],
  ["DECIMAL(25, 1)", { min: "-0.1", max: "0.1" }, ["-0.1", "0.0", "0.1"]],
  ["FLOAT", { min: "2", max: "2" }, ["2.0"]],
  ["BOOLEAN", { "null-rate": "0.3" }, ["FALSE", "NULL", "TRUE"]],
  ["DATE", {}, ["1970-01-02"]],
  ["TIME", {}, ["00:00:00"]],
  ["TIMESTAMP(3)", { "max-past": "2ms" }, ["1970-01-01 23:59:59.999", "1970-01-02 00:00:00.000"]],
  ["ROW<x INT>", { "x.min": "1", "x.max": "2" }, ["(1)", "(2)"]],
  ["ARRAY<INT>", { length: "2", "element.min": "7", "element.max": "7" }, ["[7, 7]"]],
  ["MULTISET<INT>", { "element.min": "7", "element.max": "7" }, ["{7=3}"]],
  ["MAP<INT, STRING>", { "key.min": "1", "key.max": "1", "value.length": "0" }, ["{1=}"]],
])("random %s with %j", async (type, options, values) => {
  const seen = [...new Set(await draw(type, options))].sort();
  expect(seen).toEqual(values);
});

test("wide ranges are filled and kept to", async () => {
  const values = (await draw("BIGINT", { min: "-5000000000", max: "5000000000" })).map(Number);
  expect([Math.round(Math.min(...values) / 1e9), Math.round(Math.max(...values) / 1e9)]).toEqual([-5, 5]);
});

test("strings take their length from the option, else the type", async () => {
  const lengths = async (...args) => [...new Set((await draw(...args)).map((text) => text.length))].sort();
  expect([await lengths("STRING", {}), await lengths("CHAR(4)", {})]).toEqual([[100], [4]]);
  expect(await lengths("VARCHAR(9)", { length: "3", "var-len": "true" })).toEqual([1, 2, 3]);
});

test("a followed table keeps to its rate, and goes on from its position", async () => {
  const paced = table("INT", { kind: "sequence", start: "1", end: "6" }, { "rows-per-second": "2" });
  const clock = hastyClock(0);
  const reader = openSource(paced, { clock });
  expect([await pollLines(reader), await pollLines(reader)]).toEqual([["1", "2"], []]);
  clock.timeMs += 1000;
  const [{ split, position }] = await Array.fromAsync(reader.poll());
  const resumed = openSource(paced, { clock, positions: [[split, position]] });
  expect([reader.ended, await pollLines(resumed), resumed.ended]).toEqual([false, ["5", "6"], true]);
});

test("readers see the same random rows, however they cut them", async () => {
  const columns = "a BIGINT, b STRING, c ARRAY<DOUBLE>, d DECIMAL(30, 2)";
  const options = { "number-of-rows": "50", "fields.a.null-rate": "0.5", "fields.b.var-len": "true" };
  const random = tableOf(columns, { connector: "datagen", ...options });
  const [whole, follower] = [await pollLines(openSource(random)), openSource(random)];
  expect([await pollLines(follower, [["rows", { rows: 7 }]]), follower.ended]).toEqual([whole.slice(0, 7), false]);
  expect(await pollLines(follower)).toEqual(whole.slice(7));
  expect(new Set(whole).size).toBe(50);
});

test("a snapshot of an endless table goes on for as long as it is read", async () => {
  const pieces = [];
  for await (const piece of openSource(table("INT", {}, { "rows-per-second": "1" }), { snapshot: true }).poll()) {
    if (pieces.push(piece) === 5) break;
  }
  expect(batchesOf(pieces)).toHaveLength(5);
});

test.each([
  ["INT", { kind: "sequence", start: "1" }, "'fields.v.end' is missing"],
  ["TINYINT", { kind: "sequence", start: "1", end: "128" }, "from -128 to 127"],
  ["DATE", { kind: "sequence" }, "cannot be 'sequence' for DATE"],
  ["INT", { min: "2", max: "1" }, "must not be above"],
  ["INT NOT NULL", { "null-rate": "0.1" }, "NOT NULL"],
  ["VARCHAR(3)", { length: "4" }, "from 0 to 3"],
  ["STRING", { length: "2000000000" }, "Lower 'fields.v.length'"],
  ["INT", { mn: "1" }, "Did you mean 'fields.v.min'?"],
])("%s with %j is refused", (type, options, message) =>
  expect(() => openSource(table(type, options))).toThrow(message),
);
