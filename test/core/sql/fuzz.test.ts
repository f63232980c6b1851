/** `FUZZ_SECONDS=1800 SEED=2 bun test test/core/sql/fuzz` runs longer. */
import { expect, test } from "bun:test";
import { UserError } from "../../../core/errors.ts";
import { parseScript, statementsOf } from "../../../core/sql/grammar/parser.ts";
import { tokenAt } from "../../../core/sql/lexer.ts";
import { printStatement } from "../../../core/sql/print/printer.ts";
import { scriptWithoutSecrets } from "../../../core/sql/script-secrets.ts";
import { isComplete, locate } from "../../../core/sql/script-text.ts";
import { seeded } from "../../support/random.ts";
import { QUERIES, STATEMENTS } from "./samples.ts";

const { SEED = 1, FUZZ_SECONDS = 0 } = process.env;
const ROUNDS = 4000;

const SAMPLES = [...QUERIES, ...STATEMENTS].map((sql) => {
  const tokens = [];
  for (let at = 0, token = tokenAt(sql, 0); token.kind !== "end"; at = token.end, token = tokenAt(sql, at)) {
    tokens.push(sql.slice(at, token.end));
  }
  return tokens;
});
const AWKWARD = [
  ...["'", "`", "/*", "/*+", "*/", "--", "\n", "\0", "\ud800", "😀", "ſ", ";", "\\", "?", "$", "."],
  ...[" E'\\", " U&'\\", " x'0'", " 1e999", " 99999999999999999999", " ''", " ``", " -0", " 'password'"],
  ...[" constructor", " __proto__", " `__proto__`", " toString", " '__proto__'"],
];

function mutated(random) {
  const tokens = [...random.pick(SAMPLES)];
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const donor = random.pick([random.pick(SAMPLES), tokens, AWKWARD]);
    const from = random.below(donor.length);
    tokens.splice(random.below(tokens.length + 1), random.below(3), ...donor.slice(from, from + random.below(4)));
  }
  return tokens.join("");
}

const shapeOf = (tree) => JSON.stringify(tree, (key, value) => (key === "span" ? undefined : value));

/** Text either parses, and then prints as text that means the same, or is refused at a place inside it. */
function check(sql) {
  isComplete(sql);
  if (scriptWithoutSecrets(sql).length !== sql.length) return "masking moves it";
  let statements = [];
  try {
    statements = [...statementsOf(sql)];
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return error.span.start <= sql.length && locate(sql, error.span.start).column > 0 ? undefined : "no place";
  }
  const printed = statements.map(printStatement).join(";\n");
  return shapeOf(parseScript(printed)) === shapeOf(statements) ? undefined : `it prints as ${printed}`;
}

test(
  "damaged SQL parses and prints back, or is the user's mistake",
  () => {
    const random = seeded(Number(SEED));
    const failures = [];
    const endMs = Date.now() + 1000 * FUZZ_SECONDS;
    for (let round = 0; (round < ROUNDS || Date.now() < endMs) && failures.length < 10; round++) {
      const sql = mutated(random);
      try {
        const problem = check(sql);
        if (problem) failures.push([sql, problem]);
      } catch (error) {
        failures.push([sql, String(error)]);
      }
    }
    expect(failures).toEqual([]);
  },
  60_000 + 1000 * FUZZ_SECONDS,
);
