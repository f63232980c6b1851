import { expect, test } from "bun:test";
import { batchOf, columnOf } from "../../../core/batch/values.ts";
import * as T from "../../../core/types/sql-type.ts";
import { formatValue } from "../../../core/types/text.ts";
import { cellJson, cellsOf, cellText } from "../../../runtime/results/cells.ts";
import { encodeHere } from "../../../runtime/results/encoding.ts";
import { isFormula } from "../../../runtime/results/formula-rule.ts";
import { holdsFormula } from "../../../runtime/results/formulas.ts";
import { seeded } from "../../support/random.ts";

const random = seeded(7);
const signed = (bound) => random.below(2 * bound) - bound;
const scaled = () => signed(10 ** random.below(9)) * 10 ** signed(28);
const PIECES = [
  "",
  "a",
  "é",
  "日本",
  "😀",
  '"',
  ",",
  ";",
  "\\",
  "\n",
  "\r",
  "\t",
  "\x01",
  "\x7f",
  " ",
  "\u3000",
  "=",
  "-",
  "＋",
];
const text = () => Array.from({ length: random.below(4) }, () => random.pick(PIECES)).join("");
const nanos = (precision) => () =>
  BigInt(signed(2e9)) * 10n ** 9n +
  BigInt(random.below(10 ** random.below(precision + 1))) * 10n ** BigInt(9 - precision);

/** A value that the kernel declines sends its column to the writer of single values, so each has a row of its own. */
const SAMPLES = [
  [T.BOOLEAN, () => random.chance(0.5)],
  [T.TINYINT, () => signed(128)],
  [T.BIGINT, () => random.pick([-(2n ** 63n), 2n ** 63n - 1n, BigInt(signed(1e9))])],
  [T.DOUBLE, () => random.pick([0, -0, 1e21, 1e20, 1e-6, 1e-7, scaled(), scaled() / 7])],
  [T.DOUBLE, () => random.pick([Number.NaN, -Infinity, 5e-324, 1.5])],
  [T.FLOAT, () => Math.fround(scaled())],
  [T.decimal(10, 3), () => BigInt(signed(10 ** random.below(7))) * random.pick([1n, 10n, 1000n])],
  [T.decimal(38, 2), () => BigInt(signed(1e9)) * 10n ** BigInt(random.below(28))],
  [T.STRING, text],
  [T.BYTES, () => Uint8Array.from({ length: random.below(3) }, () => random.pick([0, 250, 65]))],
  [T.DATE, () => signed(700_000)],
  ...[0, 2, 3].map((precision) => [
    T.time(precision),
    () => random.below(86_400) * 1000 + random.pick([0, 500, 501, 20]),
  ]),
  ...[0, 3, 6, 9].flatMap((precision) => [T.timestamp, T.timestampLtz].map((of) => [of(precision), nanos(precision)])),
  [T.INTERVAL_DAY_TIME, () => signed(1e9)],
  [T.arrayOf(T.STRING), () => [text(), null]],
];
const fields = SAMPLES.map(([type], index) => ({ name: `c"${index}`, type }));
const rows = Array.from({ length: 300 }, () => SAMPLES.map(([, draw]) => (random.chance(0.1) ? null : draw())));
const batch = batchOf(
  fields.map(({ type }) => type),
  rows,
);

const encoded = async (encoding, timeZone, request = { fields, batches: [batch] }) =>
  new TextDecoder("utf-8", { fatal: true }).decode(await encodeHere({ encoding, timeZone, ...request }));

test.each(["UTC", "America/New_York", "+05:30"])("each form of text spells the cells, in the zone %s", async (zone) => {
  const cells = cellsOf(fields, zone, batch);
  const as = (form) => encoded({ kind: "text", form }, zone);
  const named = (row) => Object.fromEntries(row.map((cell, index) => [fields[index].name, cell]));
  const csv = (marks) => (cell, index) => {
    if (cell === null) return "";
    const { type } = fields[index];
    const plain =
      marks && (T.isString(type) || T.isBinary(type) || T.isInterval(type)) && isFormula(cell)
        ? `'${cell}`
        : cellText(cell);
    return /[",;\t\r\n]|^$/.test(plain) ? `"${plain.replaceAll('"', '""')}"` : plain;
  };
  expect(await as("json rows")).toBe(cells.map(cellJson).join(","));
  expect(await as("json lines")).toBe(cells.map((row) => `${cellJson(named(row))}\n`).join(""));
  expect(await as("csv")).toBe(cells.map((row) => `${row.map(csv(false))}\r\n`).join(""));
  expect(await as("spreadsheet")).toBe(cells.map((row) => `${row.map(csv(true))}\r\n`).join(""));
});

test("the gateway's plain text is that of CAST", async () => {
  const zone = "Europe/Berlin";
  const data = await encoded({ kind: "flink", format: "PLAIN_TEXT", isQuery: true, isChangelog: false }, zone);
  const cast = (value, index) =>
    value === null ? null : formatValue(value, fields[index].type, zone, (bytes) => `x'${bytes.toHex()}'`);
  expect(JSON.parse(`[${data}]`)).toEqual(rows.map((row) => ({ kind: "INSERT", fields: row.map(cast) })));
});

test("the gateway's JSON spells a value alone as it does inside an array", async () => {
  const fieldsOf = async (wrap, wrapValue) => {
    const types = fields.map(({ type }) => wrap(type));
    const batches = [
      batchOf(
        types,
        rows.map((row) => row.map(wrapValue)),
      ),
    ];
    const layout = { kind: "flink", format: "JSON", isQuery: true, isChangelog: false };
    const data = await encoded(layout, "Europe/Berlin", {
      fields: types.map((type) => ({ name: "c", type })),
      batches,
    });
    return data.replace(/[[\]]/g, "");
  };
  const same = (one) => one;
  expect(await fieldsOf(same, same)).toBe(await fieldsOf(T.arrayOf, (value) => [value]));
});

test("bytes that are not UTF-8 are replaced", async () => {
  const halves = { ...columnOf(T.BYTES, [Uint8Array.of(0xc3), Uint8Array.of(0xa9)]), type: T.STRING };
  const request = {
    fields: [{ name: "s", type: T.STRING }],
    batches: [{ length: 2, columns: [halves], weights: null }],
  };
  expect(await encoded({ kind: "text", form: "json rows" }, "UTC", request)).toBe('["\uFFFD"],["\uFFFD"]');
});

test("a formula is found behind every kind of space", () => {
  const starts = Array.from({ length: 0x10000 }, (_, code) => `${String.fromCharCode(code)}=1`).filter(isFormula);
  expect(starts.length).toBeGreaterThan(30);
  expect(starts.filter((start) => !holdsFormula(columnOf(T.STRING, ["a", start])))).toEqual([]);
  expect(holdsFormula(columnOf(T.STRING, ["", null, " a", "あ=1", "1-1"]))).toBe(false);
});
