/**
 * A value that is accepted reads back equal, through every format and every upload.
 *
 *   SEED=7 ROUNDS=2000 bun test test/property/round-trip
 */
import { describe, expect, test } from "bun:test";
import { batchOf, rowsOf } from "../../core/batch/values.ts";
import { UserError } from "../../core/errors.ts";
import { encodeArrowStream } from "../../core/formats/arrow/arrow.ts";
import { encodeParquet } from "../../core/formats/parquet/writer.ts";
import { formatNamed } from "../../core/formats/registry.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { parseDecimal } from "../../core/types/decimal.ts";
import { typeName } from "../../core/types/sql-type.ts";
import { formatValue } from "../../core/types/text.ts";
import { decodeUpload } from "../../runtime/connectors/reading/upload.ts";
import { decodeWith, fileOf } from "../support/formats.ts";
import { seeded } from "../support/random.ts";
import { fieldsOf, kernel } from "../support/sources.ts";

const SEED = Number(process.env.SEED ?? 1);
const ROUNDS = Number(process.env.ROUNDS ?? 40);

const NUMBERS = [
  "TINYINT",
  "SMALLINT",
  "INT",
  "BIGINT",
  "DECIMAL(5, 2)",
  "DECIMAL(18, 0)",
  "DECIMAL(38, 10)",
  "FLOAT",
  "DOUBLE",
];
const TIMES = ["DATE", "TIME(3)", "TIMESTAMP(0)", "TIMESTAMP(3)", "TIMESTAMP(6)", "TIMESTAMP(9)", "TIMESTAMP_LTZ(3)"];
const SIMPLE = [...NUMBERS, ...TIMES, "BOOLEAN", "STRING", "STRING", "STRING", "BYTES"];
const NAMES = ["id", "ID", "name", "a", "b", "f1", "total"];
const WORDS = [
  ...NAMES,
  "",
  " ",
  ",",
  ";",
  '"',
  "\\",
  "\n",
  "\r",
  "\t",
  "#",
  "null",
  "007",
  "é",
  "中",
  "😀",
  "\0",
  "\ufeff",
];
const BITS = { TINYINT: 8, SMALLINT: 16, INT: 32, BIGINT: 64 };
const [FIRST_DAY, DAYS] = [-719_162, 3_652_059];

let random = seeded(SEED);
const some = (most, make) => Array.from({ length: random.below(most + 1) }, make);
const digits = (most) => BigInt(`0${some(most, () => random.below(10)).join("")}`);
const signed = (value) => (random.chance(0.5) ? -value : value);

function typeText(depth) {
  if (depth === 0 || random.chance(0.7)) return random.pick(SIMPLE);
  const [one, other] = [typeText(depth - 1), typeText(depth - 1)];
  return random.pick([`ARRAY<${one}>`, `MAP<STRING, ${one}>`, `ROW<x ${one}, y ${other}>`]);
}

function randomValue(type) {
  const { below, pick, chance } = random;
  const text = () => some(2, () => pick(WORDS)).join("");
  if (chance(0.2)) return null;
  switch (type.kind) {
    case "BOOLEAN":
      return chance(0.5);
    case "DECIMAL":
      return signed(chance(0.2) ? 10n ** BigInt(type.precision) - 1n : digits(type.precision));
    case "FLOAT":
    case "DOUBLE": {
      const ordinary = Number(`${digits(17)}e${pick([0, -2, below(40) - 30, below(600) - 320])}`);
      const value = signed(chance(0.1) ? pick([0, Number.NaN, Infinity]) : ordinary);
      return type.kind === "FLOAT" ? Math.fround(value) : value;
    }
    case "VARCHAR":
      return text();
    case "VARBINARY":
      return Uint8Array.from(some(4, () => below(256)));
    case "DATE":
      return FIRST_DAY + below(DAYS);
    case "TIME":
      return below(86_400_000);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ": {
      const second = BigInt((FIRST_DAY + below(DAYS)) * 86_400 + below(86_400));
      return second * 10n ** 9n + digits(type.precision) * 10n ** BigInt(9 - type.precision);
    }
    case "ARRAY":
      return some(3, () => randomValue(type.element));
    case "MAP":
      return [...new Set(some(3, text))].map((key) => [key, randomValue(type.value)]);
    case "ROW":
      return type.fields.map((field) => randomValue(field.type));
    default: {
      const limit = 2n ** BigInt(BITS[type.kind] - 1);
      const value = chance(0.2) ? pick([-limit, limit - 1n]) : signed(digits(19) % limit);
      return type.kind === "BIGINT" ? value : Number(value);
    }
  }
}

const columnsText = (fields) => fields.map(({ name, type }) => `\`${name}\` ${typeName(type)}`).join(", ");
const batchOfRows = (fields, rows) =>
  batchOf(
    fields.map(({ type }) => type),
    rows,
  );

function fileBytes(name, options, fields, rows) {
  const reader = new OptionReader(
    Object.fromEntries(Object.entries(options).map(([key, value]) => [`${name}.${key}`, value])),
  );
  const format = formatNamed(name, reader, fields);
  return fileOf(format, batchOfRows(fields, rows));
}

/** Each way writes rows of some fields, and reads them as others. */
const file =
  (name, options = {}) =>
  async (fields, rows, readAs) =>
    (await decodeWith(name, columnsText(readAs), fileBytes(name, options, fields, rows), { options })).batches;
const upload = (contentType, write) => async (fields, rows, readAs) =>
  Array.fromAsync(
    decodeUpload({ body: await write(fields, rows), contentType, fields: readAs, timeZone: "UTC" }, kernel),
  );

/** Without a literal for NULL, CSV spells it as it does an empty string. */
const CSV = { "null-literal": "N/A" };
const WAYS = {
  json: file("json"),
  "json without NULLs": file("json", { "encode.ignore-null-fields": "true" }),
  csv: file("csv", { ...CSV, header: "false" }),
  "csv with a header": file("csv", { ...CSV, header: "true" }),
  avro: file("avro"),
  "debezium-json": file("debezium-json"),
  "canal-json": file("canal-json"),
  "maxwell-json": file("maxwell-json"),
  "an upload of JSON": upload("application/json", (fields, rows) => fileBytes("json", {}, fields, rows)),
  "an upload of CSV": upload("text/csv; header=present; null-literal=N/A", (fields, rows) =>
    fileBytes("csv", { ...CSV, header: "true" }, fields, rows),
  ),
  "an upload of Arrow": upload("application/vnd.apache.arrow.stream", (fields, rows) =>
    encodeArrowStream(fields, [batchOfRows(fields, rows)]),
  ),
  "an upload of Parquet": upload("application/vnd.apache.parquet", (fields, rows) =>
    encodeParquet(fields, [batchOfRows(fields, rows)], { rowGroupRows: 3 }),
  ),
};

/** Undefined if the rows are refused, which a user is told. */
async function readBack(way, fields, rows, readAs = fields) {
  try {
    return (await way(fields, rows, readAs)).flatMap(rowsOf);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

describe.each(Object.entries(WAYS))("through %s", (name, way) => {
  test("rows read back equal", async () => {
    random = seeded(SEED);
    let accepted = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const names = [...new Set([random.pick(NAMES), ...some(3, () => random.pick(NAMES))])];
      const fields = fieldsOf(names.map((column) => `\`${column}\` ${typeText(/csv/i.test(name) ? 1 : 2)}`).join(", "));
      const rows = some(6, () => fields.map(({ type }) => randomValue(type)));
      const read = await readBack(way, fields, rows);
      if (read) expect(read, columnsText(fields)).toEqual(rows);
      accepted += Number(read !== undefined);
    }
    expect(accepted).toBeGreaterThan(ROUNDS / 3);
  });

  test("a number that is read as another type stays itself, to that type's last digit", async () => {
    random = seeded(SEED);
    let accepted = 0;
    for (let round = 0; round < 4 * ROUNDS; round++) {
      const [[written], [declared]] = [0, 1].map(() => fieldsOf(`n ${random.pick(NUMBERS)}`));
      const value = randomValue(written.type);
      const read = await readBack(way, [written], [[value]], [declared]);
      if (!read || value === null) continue;
      accepted++;
      const [before, after] = [formatValue(value, written.type, "UTC"), formatValue(read[0][0], declared.type, "UTC")];
      expect(
        isSameNumber(before, after, written.type, declared.type),
        `${before} as ${typeName(declared.type)} is ${after}`,
      ).toBe(true);
    }
    expect(accepted).toBeGreaterThan(ROUNDS / 2);
  });
});

function isSameNumber(before, after, written, declared) {
  const floats = [written, declared].filter(({ kind }) => kind === "FLOAT" || kind === "DOUBLE");
  if (declared.kind === "DECIMAL" && parseDecimal(before, declared) === parseDecimal(after, declared)) return true;
  if (floats.length === 0)
    return parseDecimal(before, { precision: 60, scale: 10 }) === parseDecimal(after, { precision: 60, scale: 10 });
  const round = floats.some(({ kind }) => kind === "FLOAT") ? Math.fround : Number;
  const [one, other] = [Number(before), Number(after)];
  return Number.isFinite(one) === Number.isFinite(other) && Object.is(round(one) + 0, round(other) + 0);
}
