import { afterAll, expect, test } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Answer } from "../../bench/answers.ts";
import { NativeDuckDb } from "../../bench/engines/duckdb.ts";

const folder = mkdtempSync(join(tmpdir(), "mtbin-answers-"));
const duckDb = await NativeDuckDb.open();
afterAll(() => {
  duckDb[Symbol.dispose]();
  rmSync(folder, { recursive: true });
});

const answer = await Answer.of(
  { folder, duckDb },
  { oracle: "FROM (VALUES ('a', 1), ('a', 1), ('b', 2)) AS t (k, n)" },
);

/** Each change is a sign, a letter and a digit. */
function check(changes) {
  const lines = changes
    .split(" ")
    .map(([sign, k, n]) => JSON.stringify({ [sign === "+" ? "after" : "before"]: { k, n: Number(n) } }));
  return answer.checkChanges((options) =>
    Bun.write(join(/'path' = '(.*?)'/.exec(options)[1], "part-0"), lines.join("\n")),
  );
}

test("changes that fold to the answer pass, in any order", async () => {
  await expect(check("+b1 +a1 -b1 +b2 +a1")).resolves.toBeUndefined();
});

test.each([
  ["a wrong value", "+a1 +a1 +b3", "Wrong answer"],
  ["values in the wrong rows", "+a1 +a2 +b1", "Wrong answer"],
  ["a missing copy", "+a1 +b2", "Wrong answer"],
  ["a delete of nothing", "+a1 +a1 +b2 -c3", "deleted more often"],
])("%s fails", async (_, changes, message) => {
  await expect(check(changes)).rejects.toThrow(message);
});
