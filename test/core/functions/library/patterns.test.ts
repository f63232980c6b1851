import { expect, test } from "bun:test";
import fc from "fast-check";
import { answers, evaluate, refusals } from "./cases.ts";

const sql = String.raw;

answers("LIKE and SIMILAR TO", [
  ["'a😀c' LIKE 'a_c'", "TRUE"],
  ["'a\nc' LIKE 'a_%'", "TRUE"],
  ["'a%' LIKE 'a!%' ESCAPE '!' AND 'ab' NOT LIKE 'a!%' ESCAPE '!'", "TRUE"],
  [sql`'a_c' LIKE 'a\_c' AND 'abc' NOT LIKE 'a\_c' AND 'a\b' LIKE 'a\%'`, "TRUE"],
  ["'abab' SIMILAR TO '(ab|c){2}%'", "TRUE"],
  ["'a1 $' SIMILAR TO '[[:ALPHA:]][^a-z][[:WHITESPACE:]]$'", "TRUE"],
  ["'ab' SIMILAR TO 'a!_' ESCAPE '!'", "FALSE"],
]);

test("LIKE agrees with a backtracking matcher", () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  fc.assert(
    fc.property(text("a", "b", "."), text("a", "b", ".", "%", "%", "_"), (subject, pattern) => {
      const twin = new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("%", ".*").replaceAll("_", ".")}$`);
      expect(evaluate(`'${subject}' LIKE '${pattern}'`).text).toBe(twin.test(subject) ? "TRUE" : "FALSE");
    }),
    { numRuns: 500 },
  );
});

answers("regular expressions", [
  ["REGEXP('Order 7', '(?i)^ORDER')", "TRUE"],
  ["REGEXP('a', '(') OR REGEXP('a', '')", "FALSE"],
  ["REGEXP(REPEAT('a', 5000) || '!', '^(a+)+$')", "FALSE"],
  ["REGEXP(REPEAT('a', 5000), 'a*a*a*a*a*a*a*b')", "FALSE"],
  ["REGEXP_REPLACE('abc', 'x*', '$0')", "$0a$0b$0c$0"],
  ["REGEXP_REPLACE('a', '[z-a]', '')", null],
  ["REGEXP_EXTRACT('k=v', '(?<key>.)=(.)', 2)", "v"],
  ["REGEXP_EXTRACT('a', '(a)', 5)", null],
  ["REGEXP_EXTRACT_ALL('ab a', '(a)(b)?', 2)", "[b, NULL]"],
  ["REGEXP_EXTRACT_ALL('a', 'a')", null],
  ["REGEXP_COUNT('abab', 'a*')", "5"],
  ["ARRAY[REGEXP_INSTR('😀ab', 'b'), REGEXP_INSTR('ab', 'x')]", "[3, 0]"],
  ["REGEXP_SUBSTR('a\rb', '.+')", "a"],
]);

answers(
  "Java's syntax",
  [
    ["a1]b", sql`[]\d]`, "a__b"],
    ["a1-b", "[a[0-9]]", "__-b"],
    ["a.b", sql`\Q.\E`, "a_b"],
    ["aé1", sql`\p{IsAlphabetic}`, "__1"],
    ["aé1!", sql`[\p{Punct}\p{Alpha}]`, "_é1_"],
    ["aé", "\\u00e9", "a_"],
    ["a-b c!", sql`[\s-c]`, "a_b__!"],
    ["ab cb", "(?<=a)b", "a_ cb"],
    ["a++b", sql`\++`, "a_b"],
  ].map(([text, regex, expected]) => [`REGEXP_REPLACE('${text}', '${regex}', '_')`, expected]),
);

refusals([
  ["'a' LIKE 'a!b' ESCAPE '!'", "the escape must come before"],
  ["'a' LIKE 'a' ESCAPE ''", "must be one character"],
  ["'a' SIMILAR TO '(a'", "is not a SIMILAR TO pattern"],
  ["REGEXP('a', 'a(?=b)')", "a lookahead"],
  [sql`REGEXP('a', '(a)\1')`, "a backreference"],
  ["REGEXP('a', 'a*+')", "a possessive quantifier"],
  ["REGEXP('a', '[a-z&&[^b]]')", "intersection"],
  ["REGEXP('a', 'a{5000}')", "RE2 refuses"],
]);
