// The kernel against the row functions where both exist, and against the platform where only the kernel does.
import { expect, spyOn, test } from "bun:test";
import { batchOf, valuesOf } from "../../../core/batch/values.ts";
import { Evaluator } from "../../../core/expression/evaluator.ts";
import { RULES } from "../../../core/expression/primitives/index.ts";
import { call, castTo } from "../../../core/functions/calls/call.ts";
import { allFunctions } from "../../../core/functions/calls/registry.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { check, checkPrimitive, drawn, int, named, text } from "./both-ways.ts";
import { seeded } from "./samples.ts";

const context = { timeZone: "UTC", lossyValues: "error" };
const madeOf = (pieces, most) =>
  drawn(T.STRING, ({ below, pick }) => Array.from({ length: below(most + 1) }, () => pick(pieces)).join(""));
const oneOf = (...texts) => drawn(T.STRING, ({ pick }) => pick(texts));

function evaluate(expr, type, values) {
  const batch = batchOf(
    [type],
    values.map((value) => [value]),
  );
  return valuesOf(new Evaluator([expr], newKernel(), context).evaluate(batch)[0]);
}

test("each function that only the kernel has, has a rule", () => {
  expect(
    allFunctions().filter(({ name, isKernelOnly }) => isKernelOnly && !RULES.some((rules) => name in rules)),
  ).toEqual([]);
});

test("a declined row takes no other to the row function", () => {
  const upper = spyOn(String.prototype, "toUpperCase");
  const results = evaluate(call("UPPER", [columnRef(0, T.STRING)]), T.STRING, ["plain", "straße", null, "other"]);
  const seen = upper.mock.contexts.map(String);
  upper.mockRestore();
  expect(results).toEqual(["PLAIN", "STRASSE", null, "OTHER"]);
  expect(seen.filter((one) => ["plain", "straße", "other"].includes(one))).toEqual(["straße"]);
});

test.each(["MD5", "SHA1", "SHA224", "SHA256"])("%s of rows whose lengths lie around the ends of blocks", (name) => {
  const texts = Array.from({ length: 200 }, (_, row) =>
    row % 7 === 3 ? null : "é0123".repeat(40).slice(0, (row * 37) % 200),
  );
  expect(evaluate(call(name, [columnRef(0, T.STRING)]), T.STRING, texts)).toEqual(
    texts.map((one) => (one === null ? null : Bun.CryptoHasher.hash(name.toLowerCase(), one, "hex"))),
  );
});

test("floating-point numbers of any bits as text", () => {
  const words = ({ below }) =>
    Uint32Array.of(below(3) && below(2 ** 32), below(3) ? below(2 ** 32) : below(2 ** 9) << 23).buffer;
  for (let round = 0; round < 10; round++) {
    checkPrimitive([drawn(T.DOUBLE, (random) => new Float64Array(words(random))[0])], (value) =>
      castTo(value, T.STRING),
    );
    checkPrimitive([drawn(T.FLOAT, (random) => new Float32Array(words(random))[1])], (value) =>
      castTo(value, T.STRING),
    );
  }
  const floats = [1996697.25, 2 ** 90];
  expect(evaluate(castTo(columnRef(0, T.FLOAT), T.STRING), T.FLOAT, floats)).toEqual(["1996697.2", "1.2379401E27"]);
});

test("regular expressions", () => {
  const { below, pick } = seeded(11);
  const atom = (depth) =>
    depth > 1 || below(4) > 0
      ? pick(["a", "b", ".", "é", "[ab]", "[^a]", "\\w", "\\pL", "k"])
      : `(${source(depth + 1)})`;
  const piece = (depth) =>
    below(6) ? atom(depth) + pick(["", "", "*", "+", "?", "*?", "{1,2}"]) : pick(["|", "^", "$", "\\b"]);
  const source = (depth) => Array.from({ length: 1 + below(3) }, () => piece(depth)).join("");
  const texts = madeOf(["a", "b", "K", "é", "😀", " ", "\n", "a".repeat(19)], 6);
  for (let round = 0; round < 25; round++) {
    const pattern = text(`${pick(["", "(?m)"])}${source(0)}(${source(1)})`);
    checkPrimitive([texts], (value) => call(pick(["REGEXP", "REGEXP_COUNT", "REGEXP_INSTR"]), [value, pattern]));
    checkPrimitive([texts], (value) => call("REGEXP_REPLACE", [value, pattern, text("<é>")]));
    checkPrimitive([texts], (value) => call(pick(["REGEXP_EXTRACT", "REGEXP_EXTRACT_ALL"]), [value, pattern, int(1)]));
  }
  check([texts, oneOf("(?i)k+", "(", "", "(?<=a)b")], named("REGEXP_SUBSTR"));
  check([texts, madeOf(["%", "_", "a", "é", "\\"], 4)], named("LIKE"));
});

test("JSON", () => {
  const ATOMS = [
    "1",
    "-0",
    "-0.05",
    "0.0000001",
    "1e3",
    "2147483648",
    "true",
    "null",
    '"é"',
    '"a\\"\\n"',
    '"\\u00e9\\/"',
  ];
  const NAMES = ["a", "a", "b", "a b", "😀", "ｚ", "\\u0061"];
  const json = (random, depth) => {
    const { below, pick } = random;
    const items = (make) => Array.from({ length: below(4) }, make).join(pick([",", " , "]));
    if (depth > 2 || below(depth > 0 ? 2 : 8) === 0) return pick(ATOMS);
    return below(4)
      ? `{${items(() => `"${pick(NAMES)}": ${json(random, depth + 1)}`)}}`
      : `[${items(() => json(random, depth + 1))}]`;
  };
  const documents = drawn(T.STRING, (random) =>
    json(random, 0)
      .slice(0, random.below(10) ? undefined : -1)
      .toWellFormed(),
  );
  const none = (type) => literal(null, type);
  for (const name of ["JSON", "JSON_UNQUOTE", "JSON_QUOTE", "JSON_STRING"]) checkPrimitive([documents], named(name));
  checkPrimitive([documents], (value) => call("IS JSON", [value, text("OBJECT")]));
  for (const path of ["$", "$.a", "lax $.a.b", "$[1]", "$[*]", "$.a[*].a", "lax $.a[*]", "$.*[*][0]"].map(text)) {
    checkPrimitive([documents], (value) => call("JSON_EXISTS", [value, path, text("UNKNOWN")]));
    checkPrimitive([documents], (value) =>
      call("JSON_QUERY", [value, path, none(T.STRING), ...["WITHOUT", "NULL", "NULL"].map(text)]),
    );
    for (const type of [T.STRING, T.INT, T.BOOLEAN]) {
      checkPrimitive([documents, type], (value, other) =>
        call("JSON_VALUE", [value, path, none(type), text("NULL"), none(type), text("DEFAULT"), other]),
      );
    }
  }
  for (const onNull of ["NULL", "ABSENT"].map(text)) {
    checkPrimitive([T.STRING, T.DOUBLE], (a, b) => call("JSON_OBJECT", [onNull, text("z"), a, text('a"'), b]));
    checkPrimitive([T.BOOLEAN, T.decimal(20, 9)], (...items) => call("JSON_ARRAY", [onNull, ...items]));
  }
});

test("times as text, around changes of the clocks", () => {
  const days = ["2024-03-31", "2024-10-27", "2011-12-30", "2023-02-29", "0001-01-01", "9999-12-31", "2024-13-01"];
  const stamps = drawn(
    T.STRING,
    ({ pick }) => `${pick(days)} ${pick(["00", "01", "02", "03", "24"])}:30:00${pick(["", "", ".5"])}`,
  );
  const zones = oneOf("UTC", "Europe/Berlin", "Pacific/Apia", "PST", "nowhere");
  checkPrimitive([stamps, zones, zones], named("CONVERT_TZ"));
  for (const name of ["TO_DATE", "TO_TIMESTAMP", "TO_TIMESTAMP_LTZ", "UNIX_TIMESTAMP", "DATE_FORMAT"]) {
    checkPrimitive([stamps], (value) => call(name, [value, text("yyyy-MM-dd HH:mm:ss")]), "Europe/Berlin");
  }
  checkPrimitive([T.INT], (value) => call("FROM_UNIXTIME", [value, text("EEE d MMMM hh a")]), "Europe/Berlin");
});

test("units of time", () => {
  for (const type of [T.DATE, T.timestamp(6), T.timestampLtz(3)]) {
    for (const field of ["WEEK", "ISOYEAR", "ISODOW", "EPOCH", "MICROSECOND"].map(text)) {
      checkPrimitive([type], (value) => call("EXTRACT", [field, value]), "Europe/Berlin");
    }
    for (const unit of ["QUARTER", "WEEK", "HOUR"].map(text)) {
      checkPrimitive([type], (value) => call("CEIL", [value, unit]), "Europe/Berlin");
      checkPrimitive([T.INT, type], (...args) => call("TIMESTAMPADD", [unit, ...args]));
      checkPrimitive([type, type], (...args) => call("TIMESTAMPDIFF", [unit, ...args]));
    }
    checkPrimitive([type, T.INTERVAL_DAY_TIME, type, type], named("OVERLAPS"));
  }
});

test("roundings, and Java's formats and hash codes", () => {
  for (const type of [T.INT, T.BIGINT, T.DOUBLE, T.decimal(5, 2), T.decimal(24, 3)]) {
    for (const name of ["SIGN", "SQRT", "FLOOR", "CEIL"]) checkPrimitive([type], named(name));
    for (const name of ["ROUND", "TRUNCATE"])
      for (const places of [-2, 1]) check([type], (value) => call(name, [value, int(places)]));
    for (const format of ["%-8s|", "%05d", "%9.2f"]) check([type], (value) => call("PRINTF", [text(format), value]));
  }
  for (const name of ["STR_TO_MAP", "HASH_CODE"])
    checkPrimitive([madeOf(["a", "k1=", "=", ",", ",", "😀"], 12)], named(name));
});

test("conversions of each part of a nested value", () => {
  const row = (first) => T.rowOf([first, T.STRING].map((type, index) => ({ name: `f${index}`, type })));
  check([T.arrayOf(T.BIGINT)], (value) => castTo(value, T.arrayOf(T.SMALLINT)));
  check([T.arrayOf(row(T.INT))], (value) => castTo(value, T.arrayOf(row(T.DOUBLE))));
  for (const element of [T.STRING, T.DOUBLE, T.arrayOf(T.DATE), row(T.BOOLEAN)]) {
    check([T.arrayOf(element)], (value) => castTo(value, T.STRING));
    check([T.arrayOf(element)], named("JSON_STRING"));
  }
});
