/** Generated JSON and CSV, a fifth of it damaged. The kernel must agree with the TypeScript decoders on all of it. */
import { expect } from "bun:test";
import { rowsOf } from "../../core/batch/values.ts";
import { decodeMessages, decodeWith, formatWith } from "../support/formats.ts";
import { seeded } from "../support/random.ts";
import { fieldsOf } from "../support/sources.ts";
import { agreed, kernel, outcomeOf } from "./kernels.ts";

/** Those of the round that is under way. */
let { below, pick } = seeded(0);
const times = (count, make) => Array.from({ length: count }, make);
const digits = (most) => times(1 + below(most), () => below(10)).join("");
const two = (limit, least = 0) => String(least + below(limit)).padStart(2, "0");
const sign = () => pick(["", "", "-"]);
const whole = (most) => digits(most).replace(/^0+(?=.)/, "");
const date = () => `${pick(["0001", "1969", "2000", "2024", "2100", "9999"])}-${two(12, 1)}-${two(31, 1)}`;
const clock = () => `${two(25)}:${two(61)}:${two(61)}${pick(["", `.${digits(10)}`])}`;
const WORDS = [
  "a",
  "plain text of some length",
  " ",
  "é",
  "中",
  "😀",
  '"',
  "\\",
  "/",
  "\n",
  "\t",
  ",",
  ";",
  "#",
  "n/a",
];

function spell(type): string {
  switch (type.kind) {
    case "BOOLEAN":
      return pick(["true", "false", "true", "false", "TRUE", "1", "0"]);
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
      return sign() + whole({ TINYINT: 3, SMALLINT: 5, INT: 10, BIGINT: 20 }[type.kind]);
    case "FLOAT":
    case "DOUBLE":
    case "DECIMAL":
      return (
        sign() +
        whole(pick([1, 4, 20])) +
        pick(["", `.${digits(4)}`, `.${digits(19)}`]) +
        pick(["", "", `e${sign()}${digits(3)}`])
      );
    case "DATE":
      return date();
    case "TIME":
      return clock();
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return date() + pick([" ", "T"]) + clock() + pick(["", "", "Z", `+${two(20)}:${two(61)}`, "-01:00"]);
    default:
      return times(below(5), () => pick(WORDS)).join("");
  }
}

function jsonOf(type, space): string {
  if (below(12) === 0) return "null";
  if (below(60) === 0) return jsonOf(pick(fieldsOf(NESTED)).type, space);
  if (type.kind === "ARRAY") return `[${times(below(4), () => jsonOf(type.element, space)).join(`,${space}`)}]`;
  if (type.kind === "MAP") {
    return `{${times(below(4), () => `${JSON.stringify(pick(WORDS))}:${space}${jsonOf(type.value, space)}`)}}`;
  }
  if (type.kind === "ROW") {
    const fields = type.fields.filter(() => below(15) > 0);
    if (below(5) === 0 && type.fields.length > 0)
      fields.splice(below(fields.length), 0, {
        name: pick(["other", fields.length > 1 ? "i" : "j"]),
        type: pick(type.fields).type,
      });
    if (below(5) === 0) fields.reverse();
    return `{${fields.map(({ name, type }) => `"${below(12) === 0 ? name.toUpperCase() : name}":${space}${jsonOf(type, space)}`).join(`,${space}`)}}`;
  }
  const text = spell(type);
  if (type.kind === "DECIMAL" && below(4) === 0)
    return `"${Buffer.from(times(below(9), () => below(256))).toString("base64")}"`;
  if (/DATE|TIME/.test(type.kind) && below(6) === 0) return sign() + whole(17);
  if (/^[\w.-]+$/.test(text) && !/CHAR|DATE/.test(type.kind) && below(8) > 0) return text;
  const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return below(3) === 0 ? JSON.stringify(text).replace(/[^ -~]/g, escaped) : JSON.stringify(text);
}

function damaged(line: string): Buffer {
  const bytes = [...Buffer.from(line)];
  const noise = () => (below(2) ? below(256) : pick([...Buffer.from('"\\,:{}[]0.e- \n\r')]));
  if (below(5) === 0) bytes.splice(below(bytes.length), pick([0, 1, 1, 99]), ...times(below(2), noise));
  return Buffer.from([...bytes, ...pick([[10], [10], [13, 10]])]);
}

/** A line with one bad value goes to TypeScript whole, so tables are narrow, and lenient and strict runs alternate. */
function fuzzer(format, pool, lineOf, optionSets) {
  async function run(random) {
    ({ below, pick } = random);
    const columns = pool
      .filter(() => below(5) === 0)
      .concat(pick(["i INT", "i INT NOT NULL"]))
      .join(", ");
    const fields = fieldsOf(columns);
    const options = pick(optionSets);
    const read = [...fields.keys()].filter(() => below(4) > 0);
    const key = pick([[], [fields.length - 1]]);
    const settings = { options, read, key, timeZone: pick(["UTC", "UTC", "Europe/Berlin"]) };
    const lines = times(80, () => damaged(lineOf(fields, options)));
    const lenient = { ...settings, options: { ...options, "ignore-parse-errors": "true" } };
    const runs = [
      [Buffer.concat(lines), lenient],
      ...times(8, () => [Buffer.concat([pick(lines), pick(lines)]), settings]),
    ];
    for (const [input, used] of runs) {
      const decode = (kernel) => outcomeOf(() => decodeWith(format, columns, input, { ...used, kernel }));
      await agreed(decode, `${columns} with ${JSON.stringify(used)}`);
    }
    const metadata = Object.keys(formatWith(format, fields, options).metadata ?? {}).filter(() => below(3) === 0);
    await agreed(
      (kernel) => outcomeOf(() => decodeMessages(format, columns, lines, { ...lenient, metadata, kernel })),
      `${columns} and ${metadata}`,
    );
  }
  return { name: `generated ${format}`, rounds: 30, leastKernelRows: 10, run };
}

const SCALARS =
  "b BOOLEAN; ti TINYINT; si SMALLINT; l BIGINT; f FLOAT; d DOUBLE; m DECIMAL(8, 2); n DECIMAL(38, 18); o DECIMAL(19, 0); s STRING; größe STRING; dt DATE; tm TIME(2); t0 TIMESTAMP(0); t6 TIMESTAMP(6); t9 TIMESTAMP(9); z TIMESTAMP_LTZ(3)".split(
    "; ",
  );
const NESTED =
  "a ARRAY<STRING>, r ROW<x INT NOT NULL, y ARRAY<ROW<d DOUBLE, s STRING>>, t TIMESTAMP(3), m DECIMAL(30, 2)>, v MAP<STRING, ARRAY<INT>>, w MAP<STRING, BOOLEAN>";
const JSON_POOL = [...SCALARS, ...NESTED.split(/, (?=[rvw] )/)];
const objectOf = (fields) => jsonOf({ kind: "ROW", fields }, pick(["", "", "", " "]));

const JSON_FUZZER = fuzzer(
  "json",
  JSON_POOL,
  (fields) => (below(20) === 0 ? `[${times(3, () => objectOf(fields))}]` : objectOf(fields)),
  [{}, {}, { "timestamp-format.standard": "SQL" }, { "decimal-separator": "," }, { strict: "true" }],
);

const ODD_VALUES = ["null", "1.5", '"12"', "true", "[]", "{}", '{"a":null}', "-1", "9007199254740993"];

/** An object of most of these members, in or against their order, of which a few are odd or come twice. */
function envelopeOf(members): string {
  const texts = Object.entries(members).flatMap(([name, value]) =>
    times(pick([0, 2, ...Array(70).fill(1)]), () => `"${name}":${below(70) === 0 ? pick(ODD_VALUES) : value}`),
  );
  return `{${(below(4) === 0 ? texts.reverse() : texts).join(pick([",", ",", ", "]))}}`;
}

/** Half of all updates keep the key, which is the last field. */
function imagesOf(fields): string[] {
  const images = [objectOf(fields), objectOf(fields)];
  return below(2) ? images : images.map((image) => image.replace(/"i": ?-?\d+/, '"i":1'));
}

function debeziumLine(fields, options) {
  const op = pick(["c", "c", "r", "u", "u", "d", "t"]);
  const [before, after] = imagesOf(fields);
  const envelope = envelopeOf({
    before: "ud".includes(op) === below(12) > 0 ? before : "null",
    after: (op !== "d") === below(12) > 0 ? after : "null",
    source: envelopeOf({ db: '"shop"', table: JSON.stringify(pick(WORDS)), ts_ms: whole(13), snapshot: "false" }),
    op: `"${op}"`,
    ts_ms: whole(13),
  });
  return options["schema-include"] ? envelopeOf({ schema: "{}", payload: envelope }) : envelope;
}

const originOf = () => ({ database: '"shop"', table: pick(['"t"', '"t"', '"u"', '"\\u0074"']), ts: whole(10) });
const changedOf = (fields) => objectOf(fields.filter(() => below(3) === 0));

function maxwellLine(fields) {
  const type = pick(["insert", "bootstrap-insert", "update", "update", "delete", "heartbeat", "other"]);
  const old = (type === "update") === below(12) > 0 && { old: changedOf(fields) };
  return envelopeOf({ ...originOf(), type: `"${type}"`, data: objectOf(fields), ...old, primary_key_columns: '["i"]' });
}

function canalLine(fields) {
  const type = pick(["INSERT", "INIT", "UPDATE", "UPDATE", "DELETE", "QUERY", "TRUNCATE"]);
  const count = pick([0, 1, 1, 1, 2, 3]);
  return envelopeOf({
    data: `[${times(count, () => objectOf(fields))}]`,
    ...originOf(),
    es: whole(13),
    isDdl: String(below(20) === 0),
    old: type === "UPDATE" ? `[${times(below(8) ? count : below(4), () => changedOf(fields))}]` : "null",
    pkNames: '["i"]',
    sqlType: '{"i":4}',
    type: `"${type}"`,
  });
}

function csvLine(fields, options) {
  const cellOf = ({ type }) => {
    const text = below(10) === 0 ? "" : spell(type);
    return /[",\n]/.test(text) === below(10) > 0 ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return fields.map(cellOf).join(options["field-delimiter"] ?? ",");
}

/** The reader here is the runtime's own. */
async function againstJsonParse(random) {
  ({ below, pick } = random);
  const columns = "s STRING, d DOUBLE, a ARRAY<STRING>";
  const fields = fieldsOf(columns);
  for (const line of times(40, () => damaged(objectOf(fields)))) {
    const { rows } = await outcomeOf(() => decodeMessages("json", columns, [line], { kernel }));
    // As in Flink, a string may hold a bare control character.
    if (rows?.length !== 1 || !/^\{\P{Cc}*\}\r?\n$/u.test(`${line}`)) continue;
    const { s, d, a } = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(line));
    if (typeof s === "string") expect(rows[0][0]).toBe(s.toWellFormed());
    if (typeof d === "number") expect(rows[0][1]).toBe(d);
    if (Array.isArray(a) && a.every((item) => typeof item === "string"))
      expect(rows[0][2]).toEqual(a.map((item) => item.toWellFormed()));
  }
}

/** Each reads back from its shortest text, and from 17 and 19 digits. */
async function doubles(random) {
  const words = Uint32Array.from(times(200, () => random.below(2 ** 32)));
  const values = [...new Float64Array(words.buffer)].filter(Number.isFinite);
  const texts = values.flatMap((value) => [String(value), value.toExponential(16), value.toExponential(18)]);
  const { batches } = await decodeWith("csv", "d DOUBLE", texts.join("\n"), { kernel });
  expect(batches.flatMap(rowsOf).flat()).toEqual(texts.map(Number));
}

export const TEXT_FUZZERS = [
  JSON_FUZZER,
  fuzzer("debezium-json", JSON_POOL, debeziumLine, [
    {},
    {},
    { "schema-include": "true" },
    { "decimal-encoding": "base64" },
  ]),
  fuzzer("maxwell-json", JSON_POOL, maxwellLine, [{}, {}, { strict: "true" }]),
  fuzzer("canal-json", JSON_POOL, canalLine, [{}, {}, { "table.include": "t" }]),
  fuzzer("csv", SCALARS, csvLine, [
    {},
    { "escape-character": "\\", "allow-comments": "true" },
    { strict: "true" },
    { "null-literal": "n/a", "field-delimiter": "\t" },
    { "disable-quote-character": "true", "empty-string-as-null": "true" },
    { "trim-spaces": "true", "field-delimiter": ";", "decimal-separator": "," },
  ]),
  { name: "JSON against JSON.parse", rounds: 20, run: againstJsonParse },
  { name: "doubles", rounds: 40, run: doubles },
];
