import { expect, test } from "bun:test";
import { isComplete, locate } from "../../../core/sql/script-text.ts";

test.each([
  ["SELECT 1;", true],
  ["SELEC oops; -- done\n", true],
  ["SELECT 1", false],
  ["", false],
  ["SELECT 1; SELECT ';", false],
  ["SELECT `a;", false],
  ["SELECT 1 -- ;", false],
  ["SELECT 1; /* ;", false],
  ["EXECUTE STATEMENT SET BEGIN INSERT INTO t SELECT CASE WHEN a THEN 1 END;", false],
  ["BEGIN STATEMENT SET; INSERT INTO t VALUES (1);", false],
  ["BEGIN STATEMENT SET; INSERT INTO t VALUES (1); END;", true],
])("whether %j is complete", (text, complete) => {
  expect(isComplete(text)).toBe(complete);
});

test("a place is a line, a column in characters, and a caret", () => {
  const text = "SELECT 1,\r\n\t'😀', oops\r\nFROM t";
  expect(locate(text, text.indexOf("oops"))).toEqual({ line: 2, column: 7, snippet: "\t'😀', oops\n\t     ^" });
  expect(locate("SELECT", 6)).toEqual({ line: 1, column: 7, snippet: "SELECT\n      ^" });
});

test("a long line is cut around the caret", () => {
  const { column, snippet } = locate(`${"a".repeat(5000)}!${"b".repeat(5000)}`, 5000);
  const [line, caret] = snippet.split("\n");
  expect([column, line.length, line[caret.length - 1]]).toEqual([5001, 202, "!"]);
});
