import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { mtbin } from "../../support/binary.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";
import { variable } from "../../support/pipeline.ts";

test("it says where a test fails and which rows differ, as text and as JUnit XML, and leaves nothing behind", async () => {
  const folder = scratchFolder();
  addFile(`${folder}/p/tables.sql`, [
    `CREATE TABLE words (word STRING) WITH ('connector' = 'filesystem', 'path' = '${variable("in")}', 'format' = 'json');`,
    "CREATE FUNCTION loud(word STRING) RETURNS STRING LANGUAGE TYPESCRIPT AS $$ return word.toUpperCase() $$;",
    "CREATE MATERIALIZED TABLE shouted AS SELECT loud(word) AS word FROM words",
  ]);
  addFile(`${folder}/p/a.test.sql`, [
    "INSERT INTO words VALUES ('<a&\u001b');",
    '-- Words are "loud"',
    "ASSERT (TABLE shouted) EQUALS (VALUES 'B');",
    "ASSERT (SELECT COUNT(*) FROM shouted) EQUALS (VALUES 1);",
    "DELETE FROM wrods",
  ]);
  addFile(`${folder}/p/b.test.sql`, ["ASSERT (TABLE shouted) EQUALS ()"]);
  const [all, one] = await Promise.all([
    mtbin(["test", "p", "--var", "in=words", "--junit", "out/junit.xml"], { folder }),
    mtbin(["test", "p/b.test.sql"], { folder }),
  ]);
  expect([all.code, all.stderr]).toEqual([1, "error: 1 test file failed.\n"]);
  expect(all.stdout.replace(/, \d+ ms/g, "").split("\n")).toEqual([
    "FAIL  p/a.test.sql (2 assertions)",
    "p/a.test.sql:3:1: The assertion failed: 1 row is missing, and 1 row is unexpected.",
    "              (word)",
    "  unexpected  ('<A&\\u001b')",
    "  missing     ('B')",
    expect.stringMatching(/^p\/a.test.sql:5:13: The table 'wrods' does not exist.* Did you mean 'words'\?$/),
    "  DELETE FROM wrods",
    "              ^",
    "ok    p/b.test.sql (1 assertion)",
    "2 of 3 assertions passed, in 2 files.",
    "",
  ]);
  const xml = readFileSync(`${folder}/out/junit.xml`, "utf8");
  expect(xml).toContain('<testsuites name="mtbin test" tests="4" failures="1" errors="1"');
  expect(xml).toContain(
    '<testcase name="Words are &quot;loud&quot;" classname="p/a.test.sql" file="p/a.test.sql" line="3"',
  );
  expect(xml).toContain("&lt;A&amp;\\u001b");
  expect(one).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("p/tables.sql:1:77: The variable 'in' has no value"),
  });
  expect(readdirSync(folder).sort()).toEqual(["out", "p"]);
});
