/** Misspells the keywords of the samples, one at a time. `SEED=2 ROUNDS=50 bun test test/core/sql/typos` tries more. */
import { expect, test } from "bun:test";
import { parseScript } from "../../../core/sql/grammar/parser.ts";
import { tokenAt } from "../../../core/sql/lexer.ts";
import { seeded } from "../../support/random.ts";
import { QUERIES, STATEMENTS } from "./samples.ts";

const { SEED = 1, ROUNDS = 2 } = process.env;
const LETTERS = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"];

/** ODBC's names for the units are left out: their error lists the usual ones. */
function keywordsOf(sql) {
  const tokens = [];
  for (let token = tokenAt(sql, 0); token.kind !== "end"; token = tokenAt(sql, token.end)) tokens.push(token);
  return tokens.filter(({ kind, text }) => kind === "word" && /^(?!SQL_TSI)[A-Z_]{3,}$/.test(text));
}

const SAMPLES = [...QUERIES, ...STATEMENTS];
const KNOWN = new Set(SAMPLES.flatMap((sql) => keywordsOf(sql).map(({ key }) => key)));

function misspelt(word, { below, pick }) {
  const at = below(word.length);
  const [before, after] = [word.slice(0, at), word.slice(at + 1)];
  return pick([
    before + after,
    before + word[at] + word[at] + after,
    before + pick(LETTERS) + after,
    before + after.slice(0, 1) + word[at] + after.slice(1),
  ]);
}

function errorOf(sql) {
  try {
    parseScript(sql);
  } catch (error) {
    return error;
  }
}

test("a misspelt keyword that does not parse is underlined, and a keyword is offered that does", () => {
  const random = seeded(Number(SEED));
  const failures = [];
  let [refused, exact] = [0, 0];
  for (let round = 0; round < Number(ROUNDS); round++) {
    for (const sample of SAMPLES) {
      for (const { key, start, end } of keywordsOf(sample)) {
        const typo = misspelt(key, random);
        const written = random.chance(0.5) ? typo : typo.toLowerCase();
        const withWord = (word) => sample.slice(0, start) + word + sample.slice(end);
        const error = KNOWN.has(typo) || typo.length < 3 ? undefined : errorOf(withWord(written));
        if (!error) continue;
        const [, named, offered] = /^Syntax error at '(\w+)'\. Did you mean '([\w ]+)'\?$/.exec(error.message) ?? [];
        const isRight = named === written && error.span.start === start && !errorOf(withWord(offered));
        if (!isRight) failures.push(`${withWord(written)}\n${key} as ${written}: ${error.message}`);
        refused++;
        exact += Number(offered === key);
      }
    }
  }
  expect(failures).toEqual([]);
  // A typo may be as near to another keyword that fits.
  expect(exact / refused).toBeGreaterThan(0.98);
}, 60_000);

test.each(
  [
    ["SELECT id FORM orders", "FORM", "FROM"],
    ["select id, amount form orders wher amount > 1", "form", "FROM"],
    ["SELECT id FROM orders WHER id = 1", "WHER", "WHERE"],
    ["SELECT city FROM orders GROPU BY city", "GROPU", "GROUP"],
    ["SELECT city FROM orders GROUPBY city", "GROUPBY", "GROUP BY"],
    ["SELECT city FROM orders ORDER BT city", "BT", "BY"],
    ["SELECT * FROM orders LIMT 10", "LIMT", "LIMIT"],
    ["SELECT COUNT(DISTINT city) FROM orders", "DISTINT", "DISTINCT"],
    ["SELECT DISTINT * FROM orders", "DISTINT", "DISTINCT"],
    ["CRAETE MATERIALISED TABLE t AS SELECT 1", "CRAETE", "CREATE"],
    ["CREATE MATERIALISED TABLE t AS SELECT 1", "MATERIALISED", "MATERIALIZED"],
    ["CREATE MATERIALIZED TABLE t FRESHNES = INTERVAL '1' DAY AS SELECT 1", "FRESHNES", "FRESHNESS"],
    ["CREATE TABLE t (a INT NOT NUL)", "NUL", "NULL"],
    ["SELECT 1; SELECT CATS(a + b * (c - d) AS INT)", "CATS", "CAST"],
    [`INSERT INTO t VALEUS ${"(1, 'a'), ".repeat(5000)} (2, 'b')`, "VALEUS", "VALUES"],
  ].map(([sql, ...rest]) => [...rest, sql]),
)("%s is taken for %s", (typo, keyword, sql) => {
  const { message, span } = errorOf(sql);
  expect([message, span.start]).toEqual([`Syntax error at '${typo}'. Did you mean '${keyword}'?`, sql.indexOf(typo)]);
});

test.each([
  "SELECT id name age FROM orders",
  "SELECT a b c FROM t",
  "CREATE TABLE t (a INT) WITH ('password' = unsigned)",
  "SELECT id, FROM orders",
  "SELECT form, lime FROM orders o WHERE",
  "SELECT * FROM orders o JOIN items i",
  "SELECT * FROM t WHERE a = 1 b = 2",
  "CREATE TABLE t (id INT name STRING)",
])("no keyword is blamed in %s", (sql) => {
  expect(errorOf(sql).message).toMatch(/^Syntax error: expected .*[^?]$/);
});
