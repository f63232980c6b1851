import { expect, test } from "bun:test";
import fc from "fast-check";
import { compileJavaRegex } from "../../../../core/functions/library/java-regex.ts";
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
    ["12 EUR 30 USD", sql`\d+(?= USD)`, "12 EUR _ USD"],
    ["ab ac", "a(?!b)", "ab _c"],
    ["1234567", sql`(?<=\d)(?=(\d{3})+$)`, "1_234_567"],
    ["aa bb cd", sql`(\w)\1`, "_ _ cd"],
    ["aA a", sql`(?i)(a)\1`, "_ a"],
    ["aA", sql`(a)\1`, "aA"],
    ["aa2 b", sql`(a)\12`, "_ b"],
    ["a-a a-b", sql`(?<one>\w)-\k<one>`, "_ a-b"],
    ["b", sql`(a)?b\1`, "b"],
    ["aaa", "a*+a", "aaa"],
    ["abab!", "(?:ab)++!", "_"],
    ["aab", "[a]{1,2}+b", "_"],
    ["abc", "(?>a|ab)c", "abc"],
    ["ab\n", sql`b\Z`, "a_\n"],
    ["😀a😀", "(?<=😀).(?=.)", "😀_😀"],
  ].map(([text, regex, expected]) => [`REGEXP_REPLACE('${text}', '${regex}', '_')`, expected]),
);

refusals([
  ["'a' LIKE 'a!b' ESCAPE '!'", "the escape must come before"],
  ["'a' LIKE 'a' ESCAPE ''", "must be one character"],
  ["'a' SIMILAR TO '(a'", "is not a SIMILAR TO pattern"],
  [sql`REGEXP('a', '\Ga')`, "\\G or \\X"],
  ["REGEXP('a', '[a-z&&[^b]]')", "intersection"],
  ["REGEXP('a', 'a{5000}')", "RE2 refuses"],
]);

test("a pattern that backtracks without end is stopped by its limit", () => {
  expect(() => evaluate(`REGEXP('${"a".repeat(60)}', '(?=(a|aa)+b)')`)).toThrow("the limit regex-steps");
});

test("a long text gets steps in proportion", () => {
  expect(evaluate(sql`REGEXP_INSTR(REPEAT('ab ', 1000000) || 'cc', '(\w)\1')`).text).toBe("3000001");
});

test("backtracking finds the matches that JavaScript's own engine does", () => {
  const { term } = fc.letrec((tie) => ({
    term: fc.array(tie("piece"), { minLength: 1, maxLength: 3 }).map((pieces) => pieces.join("")),
    piece: fc.oneof(
      { maxDepth: 2 },
      fc
        .tuple(fc.constantFrom("a", "b", "[ab]", "."), fc.constantFrom("", "", "*", "+", "?", "*?", "{1,2}"))
        .map((parts) => parts.join("")),
      fc.constantFrom("^", "$", sql`\b`, sql`\1`),
      fc
        .tuple(fc.constantFrom("?=", "?!", "?<=", "?<!", "?:"), tie("term"), tie("term"))
        .map(([kind, a, b]) => `(${kind}${a}|${b})`),
    ),
  }));
  fc.assert(
    fc.property(term, fc.string({ unit: fc.constantFrom("a", "b", " "), maxLength: 8 }), (rest, text) => {
      const pattern = `(?=)([ab]?)${rest}`;
      const found = compileJavaRegex(pattern).matches(text, 1);
      expect(found.map((match) => [match.index, match[0], match[1]])).toEqual(
        [...text.matchAll(new RegExp(pattern, "g"))].map((match) => [match.index, match[0], match[1]]),
      );
    }),
    { seed: 1, numRuns: 1500 },
  );
});
