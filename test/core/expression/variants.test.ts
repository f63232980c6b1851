// The kernel must spell, take apart and convert a VARIANT exactly as TypeScript does.
import { expect, test } from "bun:test";
import { batchOf, valuesOf } from "../../../core/batch/values.ts";
import { Evaluator } from "../../../core/expression/evaluator.ts";
import { call, castTo, tryCastTo } from "../../../core/functions/calls/call.ts";
import { columnRef } from "../../../core/types/expression.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import * as T from "../../../core/types/sql-type.ts";
import { parseVariant, treeOfVariant } from "../../../core/types/variant.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { check, checkPrimitive, drawn, named } from "./both-ways.ts";
import { seeded } from "./samples.ts";

const KEYS = ["a", "b", "A", "ab", "a b", "a!", "", "é", "😀", "\uffff", 'q"', "\\", "\n", "10", "9"];
const NUMBERS = "0 -0 1 7 -129 1.50 2.5 0.1 0.0000001 1e3 25E-1 1e39 1e400 2147483648 123456789012345678901234567890.5";
const TEXTS = [
  ...["", "x", "12", " 12", "012", "-1.75", "1e3", "true", "TRUE", "1", "NaN", "Infinity", "AP8=", "],}{"],
  ...["2025-01-31", "13:05:00", "2025-01-31 13:05:00.123456", "2025-01-31T13:05:00", "2025-01-31T23:05:00.2567-02:00"],
  ...["2025-01-31T13:05:00Z", "2025-01-31 13:05:00+0100", "2025-01-31T13:05", "2025-01-31T13:05:00+01"],
  ...["caf\\u00E9\\/", "\\ud83d\\ude00😀", "\\ud83d", "\\u001f\\u0022", 'a long text, with a \\\\ and a \\" \\t in it'],
];
const SCALARS = [...NUMBERS.split(" "), "true", "false", "null", ...TEXTS.map((text) => `"${text}"`)];

function document(random, depth = random.below(4)) {
  if (depth === 0) return random.pick(SCALARS);
  const space = () => random.pick(["", "", " ", "\n\t"]);
  const parts = Array.from(
    { length: random.below(4) },
    () => space() + document(random, random.below(depth)) + space(),
  );
  if (random.below(2) === 0) return `[${parts}]`;
  return `{${parts.map((part) => `${space()}${JSON.stringify(random.pick(KEYS))}${space()}:${part}`)}}`;
}

const SOME_JSON = drawn(
  T.STRING,
  (random) =>
    document(random)
      .slice(0, random.pick([9, 999, 999]))
      .toWellFormed() + random.pick(["", "", " ", "1"]),
);
const variants = (depth) => drawn(T.VARIANT, (random) => parseVariant(document(random, depth), true));

test("parsing", () => {
  for (let round = 0; round < 5; round++) {
    checkPrimitive([SOME_JSON], named("PARSE_JSON"));
    checkPrimitive([SOME_JSON, T.BOOLEAN], named("TRY_PARSE_JSON"));
  }
});

test("a subscript gives the part that the parser finds", () => {
  const random = seeded(1);
  const rows = Array.from({ length: 3000 }, () => [variants().draw(random), random.pick(KEYS), random.below(5) - 1]);
  const types = [T.VARIANT, T.STRING, T.INT];
  const items = [1, 2].map((at) => call("ITEM", [columnRef(0, T.VARIANT), columnRef(at, types[at])]));
  const [members, elements] = new Evaluator(items, newKernel(), FIXED_SEMANTICS)
    .evaluate(batchOf(types, rows))
    .map(valuesOf);
  expect(members).toEqual(rows.map(([variant, key]) => treeOfVariant(variant).members?.get(key)?.json ?? null));
  expect(elements).toEqual(rows.map(([variant, , index]) => treeOfVariant(variant).items?.[index - 1]?.json ?? null));
});

const FLAT = [
  T.BOOLEAN,
  T.TINYINT,
  T.INT,
  T.BIGINT,
  T.FLOAT,
  T.DOUBLE,
  T.decimal(5, 1),
  T.decimal(38, 4),
  T.STRING,
  T.BYTES,
];
const TIMES = [T.DATE, T.time(0), T.timestamp(3), T.timestamp(9), T.timestampLtz(3)];
const NESTED = [
  ...[T.VARIANT, T.STRING, T.notNull(T.DOUBLE)].map(T.arrayOf),
  T.mapOf(T.STRING, T.VARIANT),
  T.rowOf([
    { name: "a", type: T.STRING },
    { name: "b", type: T.VARIANT },
  ]),
];

test("casts", () => {
  for (const type of [...FLAT, T.char(3), ...TIMES, ...NESTED]) {
    const from = variants(T.isNested(type) ? undefined : 0);
    for (const zone of ["UTC", "Europe/Berlin"]) {
      check([from], (variant) => castTo(variant, type), zone);
      check([from], (variant) => tryCastTo(variant, type), zone);
    }
  }
  for (const type of [...FLAT, ...TIMES, T.arrayOf(T.INT)]) check([type], (value) => castTo(value, T.VARIANT));
});

test("the builders of JSON take it as it is", () => {
  checkPrimitive([variants()], named("JSON_STRING"));
  check([variants()], (variant) => call("JSON_STRING", [call("ARRAY", [variant, variant])]));
});
