import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { UserError } from "../../../core/errors.ts";
import { parseExpression, parseQuery, parseScript, parseType, statementsOf } from "../../../core/sql/grammar/parser.ts";
import { printExpression, printStatement } from "../../../core/sql/print/printer.ts";
import { typeName } from "../../../core/types/sql-type.ts";
import { QUERIES, STATEMENTS } from "./samples.ts";

const withoutSpans = (tree) => JSON.stringify(tree, (key, value) => (key === "span" ? undefined : value));
const plain = (text) => text.replaceAll("`", "").replaceAll(/\s+/g, " ");

function failure(sql) {
  try {
    Array.from(statementsOf(sql));
  } catch (error) {
    if (error instanceof UserError) return { message: error.message, at: sql.slice(error.span.start, error.span.end) };
    throw error;
  }
  return null;
}

describe("printing parses back to the same tree", () => {
  test.each([...QUERIES, ...STATEMENTS])("%s", (sql) => {
    const [statement, ...others] = parseScript(sql);
    expect(others).toEqual([]);
    expect(statement.span).toEqual({ start: 0, end: sql.length });
    expect(withoutSpans(parseScript(printStatement(statement)))).toBe(withoutSpans([statement]));
  });

  test("for any mix of operators", () => {
    const infix = fc.constantFrom(..."+,-,*,/,||,=,<,AND,OR,LIKE,NOT LIKE,IS DISTINCT FROM".split(","));
    const postfix = fc.constantFrom(
      "IS NULL",
      "IS NOT TRUE",
      "IS NOT JSON",
      "IN (1, 2)",
      "NOT IN (SELECT 1)",
      "> ALL (SELECT 1)",
    );
    const { expression } = fc.letrec((tie) => {
      const operand = fc.tuple(tie("expression"), fc.boolean()).map(([text, wraps]) => (wraps ? `(${text})` : text));
      return {
        expression: fc.oneof(
          { maxDepth: 4 },
          fc.constantFrom("a", "1", "-2", "'x'", "m[1].f"),
          fc.tuple(operand, infix, operand).map((parts) => parts.join(" ")),
          fc.tuple(fc.constantFrom("NOT", "-"), operand).map((parts) => parts.join(" ")),
          fc.tuple(operand, postfix).map((parts) => parts.join(" ")),
          fc.tuple(operand, tie("expression")).map(([x, low]) => `${x} BETWEEN (${low}) AND 9`),
        ),
      };
    });
    const roundTrips = (text) => {
      const tree = parseExpression(text);
      expect(withoutSpans(parseExpression(printExpression(tree)))).toBe(withoutSpans(tree));
    };
    fc.assert(fc.property(expression, roundTrips), { seed: 7, numRuns: 1000 });
  });
});

test.each([
  ["select  a b /* note */ from t -- end", "SELECT `a` AS `b` FROM `t`"],
  ["SELECT ((a)) != +1 FROM t JOIN u ON true", "SELECT a <> 1 FROM t INNER JOIN u ON TRUE"],
  ["SELECT * FROM t OFFSET 1 ROW FETCH NEXT 2 ROWS ONLY", "TABLE t LIMIT 2 OFFSET 1"],
  ["SELECT a OR b AND NOT c = d + e * -f", "SELECT a OR (b AND (NOT (c = (d + (e * (-f))))))"],
  ["SELECT a = b IS NULL, a - b - c", "SELECT (a = b) IS NULL, (a - b) - c"],
  ["TABLE a UNION TABLE b INTERSECT TABLE c", "TABLE a UNION DISTINCT (TABLE b INTERSECT TABLE c)"],
  [
    "SELECT TRIM(s), SUBSTRING(s, 1, 2), x IS UNKNOWN",
    "SELECT TRIM(BOTH ' ' FROM s), SUBSTRING(s FROM 1 FOR 2), x IS NULL",
  ],
  ["SELECT INTERVAL n DAYS, INTERVAL -'2' HOUR", "SELECT n * INTERVAL '1' DAY, INTERVAL '-2' HOUR"],
  [
    "SELECT * FROM HOP(SIZE => b, DATA => TABLE t, SLIDE => a, TIMECOL => DESCRIPTOR(ts))",
    "SELECT * FROM TABLE(HOP(TABLE t, DESCRIPTOR(ts), a, b))",
  ],
  ["CREATE TABLE t (a INT PRIMARY KEY NOT ENFORCED)", "CREATE TABLE t (a INTEGER NULL, PRIMARY KEY (a) NOT ENFORCED)"],
  [
    "CREATE MATERIALIZED TABLE t REFRESH_MODE = FULL WITH ('a'='b') COMMENT 'c' AS SELECT 1",
    "CREATE MATERIALIZED TABLE t COMMENT 'c' WITH ('a' = 'b') REFRESH_MODE = FULL AS SELECT 1",
  ],
  ["CREATE OR ALTER MATERIALIZED TABLE t REFRESH", "ALTER MATERIALIZED TABLE t REFRESH"],
  ["BEGIN STATEMENT SET; INSERT INTO t VALUES 1; END", "EXECUTE STATEMENT SET BEGIN INSERT INTO t VALUES (1); END"],
  ["SET state.dir = file:///tmp/a b;", "SET 'state.dir' = 'file:///tmp/a b'"],
])("%s means %s", (a, b) => {
  expect(withoutSpans(parseScript(a))).toBe(withoutSpans(parseScript(b)));
});

test("words are reserved only where they would be ambiguous", () => {
  const names = "day, value, date, count, user, timestamp, interval, year, key, row, end, left, order, $rowtime";
  const [statement] = parseScript(`SELECT ${names} FROM t`);
  expect(statement.query.items.map((item) => item.expression.parts[0].name).join(", ")).toBe(names);
  expect(plain(printStatement(parseScript("SELECT 1 day, t.from AS select FROM t")[0]))).toBe(
    "SELECT 1 AS day, t.from AS select FROM t",
  );
});

test.each([
  ["'it''s'", "it's"],
  ["'a\\n'", "a\\n"],
  ["'a'\n 'b'", "ab"],
  ["E'a\\n\\'\\x41\\101\\u00e9'''", "a\n'AAé'"],
  ["U&'\\00e9\\+01F600\\\\'", "é😀\\"],
  ["U&'#00e9' UESCAPE '#'", "é"],
  ["x'00fF'", new Uint8Array([0, 255])],
  ["INTERVAL '1-2' YEAR TO MONTH", 14],
  ["INTERVAL '2' QUARTER", 6],
  ["INTERVAL '1' WEEK", 604_800_000],
  ["INTERVAL '1.5' SECOND", 1500],
  ["INTERVAL '-1 02:03:04.005' DAY(3) TO SECOND(3)", -93_784_005],
  ["INTERVAL '90:30' MINUTE TO SECOND", 5_430_000],
])("the literal %s", (sql, value) => {
  expect(parseExpression(sql).value).toEqual(value);
});

test.each([
  ["DEC", "DECIMAL(10, 0)"],
  ["VARCHAR", "STRING"],
  ["DOUBLE PRECISION NOT NULL", "DOUBLE NOT NULL"],
  ["TIMESTAMP(3) WITH LOCAL TIME ZONE", "TIMESTAMP_LTZ(3)"],
  ["INT NOT NULL ARRAY", "ARRAY<INT NOT NULL>"],
  ["MAP<STRING, ARRAY<ROW(a INT 'note', b TIME)>>", "MAP<STRING, ARRAY<ROW<`a` INT, `b` TIME(0)>>>"],
])("the type %s", (sql, name) => {
  expect(typeName(parseType(sql))).toBe(name);
});

test("parameters are numbered through the script", () => {
  const [first, second] = parseScript("SELECT ?, '?'; SELECT ? LIMIT ?");
  expect([
    first.query.items[0].expression.index,
    second.query.query.items[0].expression.index,
    second.query.limit.index,
  ]).toEqual([0, 1, 2]);
});

test("a statement is parsed before a later one fails", () => {
  const statements = statementsOf(";; FLUSH; SELECT 'open");
  expect(statements.next().value.kind).toBe("flush");
  expect(() => statements.next()).toThrow("This string is never closed.");
});

test.each([
  ["SELEC 1", "Did you mean 'SELECT'?", "SELEC"],
  ["SELECT a FORM t", "Did you mean 'FROM'?", "FORM"],
  ["SELECT a FROM t WHER a > 1", "Did you mean 'WHERE'?", "WHER"],
  ["SELECT a, FROM t", "expected an expression, but found 'FROM'.", "FROM"],
  ["SELECT (1", "expected ')', but found the end of the text.", ""],
  ["SELECT CAST(a AS STRNG)", "Did you mean 'STRING'?", "STRNG"],
  ["SELECT CAST(a AS DECIMAL(5, 6))", "a DECIMAL scale from 0 to 5", "6"],
  ["SELECT INTERVAL '1:75' HOUR TO MINUTE", "not a valid interval", "INTERVAL '1:75' HOUR TO MINUTE"],
  ["SELECT x'abc'", "even number of hexadecimal digits", "x'abc'"],
  ["SELECT * FROM t MATCH_RECOGNIZE (ORDER BY ts SUBSET", "expected PATTERN", "SUBSET"],
  ["SELECT * FROM TABLE(own(TABLE t))", "table function OWN is not supported", "own"],
  ["SELECT * FROM TUMBLE(TABLE t, DESCRIPTOR(ts))", "SIZE is missing", "TUMBLE(TABLE t, DESCRIPTOR(ts))"],
  ["WITH RECURSIVE r AS (SELECT 1) TABLE r", "WITH RECURSIVE is not supported.", "RECURSIVE"],
  ["CREATE FUNCTION f AS 'F'", "with a class of Java, Scala or Python is not supported. Write", "AS"],
  ["CREATE FUNCTION f() RETURNS INT LANGUAGE TYPESCRIPT AS $$ return 1;", "never closed", "$$ return 1;"],
  ["ADD JAR 'a.jar'", "ADD JAR is not supported. mtbin runs no Java", "ADD"],
  ["SHOW FULL MODULES", "SHOW MODULES is not supported. The built-in functions", "MODULES"],
  ["CREATE MODEL m", "CREATE MODEL is not supported. Put", "MODEL"],
  ["EXECUTE PLAN 'p.json'", "EXECUTE PLAN is not supported. A job stores its own plan", "PLAN"],
  ["CREATE TEMPORARY MATERIALIZED TABLE t AS SELECT 1", "TEMPORARY", "TEMPORARY MATERIALIZED TABLE"],
  ["CREATE MATERIALIZED TABLE t FRESHNESS = 5 AS SELECT 1", "an interval literal", "5"],
  ["CREATE MATERIALIZED TABLE t COMMENT 'a' COMMENT 'b' AS SELECT 1", "given twice", "COMMENT"],
  ["ALTER MATERIALIZED TABLE t SUSPND", "Did you mean 'SUSPEND'?", "SUSPND"],
  ["DROP TABLE a.b.c.d", "too many parts", "a.b.c.d"],
  ["VALUES (1), ROW()", "at least one value", "ROW"],
])("%s is refused", (sql, message, at) => {
  expect(failure(sql)).toEqual({ message: expect.stringContaining(message), at });
});

test("a statement that is cut short or lacks a word parses, or fails as the user's mistake", () => {
  for (const sql of [...QUERIES, ...STATEMENTS]) {
    const words = sql.split(" ");
    for (const index of words.keys())
      for (const damaged of [words.slice(0, index), words.toSpliced(index, 1)])
        expect(() => failure(damaged.join(" "))).not.toThrow();
  }
});

test("depth is bounded, and length is not", () => {
  for (const opening of ["(", "NOT ", "f(", "(SELECT "])
    expect(failure(`SELECT ${opening.repeat(5000)}1`).message).toContain("nested more than");
  expect(failure(`SELECT 1${" + 1".repeat(5000)}`).message).toContain("More than 1000 operators");
  expect(parseQuery(`VALUES ${Array(10_000).fill("(1, 'a')").join(", ")}`).rows).toHaveLength(10_000);
  expect(parseExpression(Array(10_000).fill("a = 1").join(" OR ")).args).toHaveLength(10_000);
});
