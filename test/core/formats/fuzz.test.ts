/** The kernel's decoders must agree with the TypeScript ones on every input, good or bad. */
import { expect, test } from "bun:test";
import { rowsOf } from "../../../core/batch/values.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { decliningKernel as declining, decodeWith } from "../../support/formats.ts";
import { seeded } from "../../support/random.ts";
import { fieldsOf } from "../../support/sources.ts";

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 60);

let kernelRows = 0;
const counting = newKernel();
const { closeTable, tableRows } = counting.wasm;
counting.wasm = {
  ...counting.wasm,
  closeTable(root) {
    kernelRows += tableRows();
    return closeTable(root);
  },
};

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
    if (below(5) === 0)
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

async function outcome(kernel, format, columns, input, settings) {
  try {
    const { batches, skippedRows } = await decodeWith(format, columns, input, { ...settings, kernel });
    const rows = batches.flatMap((batch) => rowsOf(batch).map((row, index) => [batch.weights?.[index] ?? 1, ...row]));
    return { rows, skippedRows };
  } catch (error) {
    if (error.name !== "UserError") throw error;
    return error.message;
  }
}

/** A line with one bad value goes to TypeScript whole, so tables are narrow, and lenient and strict runs alternate. */
async function compare(format, pool, lineOf, optionSets) {
  kernelRows = 0;
  for (let seed = 1; seed <= ROUNDS; seed++) {
    ({ below, pick } = seeded(seed));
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
      const expected = await outcome(declining, format, columns, input, used);
      const actual = await outcome(counting, format, columns, input, used);
      expect(actual, `seed ${seed}: ${columns}`).toEqual(expected);
    }
  }
  expect(kernelRows).toBeGreaterThan(ROUNDS * 10);
}

const SCALARS =
  "b BOOLEAN; ti TINYINT; si SMALLINT; l BIGINT; f FLOAT; d DOUBLE; m DECIMAL(8, 2); n DECIMAL(38, 18); o DECIMAL(19, 0); s STRING; größe STRING; dt DATE; tm TIME(2); t0 TIMESTAMP(0); t6 TIMESTAMP(6); t9 TIMESTAMP(9); z TIMESTAMP_LTZ(3)".split(
    "; ",
  );
const NESTED =
  "a ARRAY<STRING>, r ROW<x INT NOT NULL, y ARRAY<ROW<d DOUBLE, s STRING>>, t TIMESTAMP(3), m DECIMAL(30, 2)>, v MAP<STRING, ARRAY<INT>>, w MAP<STRING, BOOLEAN>";
const JSON_POOL = [...SCALARS, ...NESTED.split(/, (?=[rvw] )/)];
const objectOf = (fields) => jsonOf({ kind: "ROW", fields }, pick(["", "", "", " "]));

test("json", async () => {
  const lineOf = (fields) => (below(20) === 0 ? `[${times(3, () => objectOf(fields))}]` : objectOf(fields));
  await compare("json", JSON_POOL, lineOf, [
    {},
    {},
    { "timestamp-format.standard": "SQL" },
    { "decimal-separator": "," },
    { strict: "true" },
  ]);
});

test("debezium-json", async () => {
  const lineOf = (fields, options) => {
    const op = pick(["c", "c", "r", "u", "u", "d", "t"]);
    const image = (isDue) => (isDue === below(12) > 0 ? objectOf(fields) : "null");
    const members = [
      `"before":${image("ud".includes(op))}`,
      `"after":${image(op !== "d")}`,
      `"op":"${op}"`,
      '"source":{}',
    ];
    const envelope = `{${below(4) === 0 ? members.reverse() : members}}`;
    return options["schema-include"] ? `{"schema":{},"payload":${envelope}}` : envelope;
  };
  await compare("debezium-json", JSON_POOL, lineOf, [
    {},
    {},
    { "schema-include": "true" },
    { "decimal-encoding": "base64" },
  ]);
});

test("csv", async () => {
  const cellOf = (type) => {
    const text = below(10) === 0 ? "" : spell(type);
    return /[",\n]/.test(text) === below(10) > 0 ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const lineOf = (fields, options) => fields.map(({ type }) => cellOf(type)).join(options["field-delimiter"] ?? ",");
  await compare("csv", SCALARS, lineOf, [
    {},
    { "escape-character": "\\", "allow-comments": "true" },
    { strict: "true" },
    { "null-literal": "n/a", "field-delimiter": "\t" },
    { "disable-quote-character": "true", "empty-string-as-null": "true" },
    { "trim-spaces": "true", "field-delimiter": ";", "decimal-separator": "," },
  ]);
});

test("every double reads back from its shortest text, and from 17 and 19 digits", async () => {
  const words = Uint32Array.from(times(ROUNDS * 200, () => below(2 ** 32)));
  const doubles = [...new Float64Array(words.buffer)].filter(Number.isFinite);
  const texts = doubles.flatMap((value) => [String(value), value.toExponential(16), value.toExponential(18)]);
  const { batches } = await decodeWith("csv", "d DOUBLE", texts.join("\n"));
  expect(batches.flatMap(rowsOf).flat()).toEqual(texts.map(Number));
});
