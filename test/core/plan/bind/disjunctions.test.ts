import { expect, test } from "bun:test";
import { Database } from "../../../support/queries.ts";
import { seeded } from "../../../support/random.ts";

const CELLS = {
  a: ["1", "2", "3", "4", "3000000000", "2.5"],
  b: ["'x'", "'y'", "'x '", "''", "'null'"],
  c: ["1.5", "2", "2.50", "1.555"],
  d: ["0", "1.5", "-0e0"],
};
const ROWS = ["1", "2", "5", "NULL"].flatMap((a) =>
  ["x", "y", "null", "NULL"].flatMap((b) => ["1.50", "2.50", "NULL"].map((c) => `${a}, ${b}, ${c}, 0.0`)),
);
const db = new Database().table("t", "a INT, b STRING, c DECIMAL(5, 2), d DOUBLE", ROWS);

test("a long list of rows gives what its items give one by one, NULLs included", () => {
  const random = seeded(1);
  for (let round = 0; round < 20; round++) {
    const columns = random.pick([["a"], ["b"], ["a", "b"], ["b", "c"], ["a", "b", "c"], ["a", "d"]]);
    const cell = (name) =>
      round % 4 === 0 && random.below(30) === 0 ? "NULL" : random.pick(CELLS[name].slice(0, 2 + (round % 5)));
    const items = Array.from({ length: 16 + random.below(60) }, () => columns.map(cell));
    const terms = items.map((item) => `(${columns.map((name, at) => `${name} = ${item[at]}`).join(" AND ")})`);
    // Two at a time are too few to be searched.
    const expected = db.run(`SELECT *, ${terms.reduce((all, term) => `NOT (NOT (${all}) AND NOT ${term})`)} FROM t`);
    expect(db.run(`SELECT *, ${terms.join(" OR ")} FROM t`)).toEqual(expected);
    expect(db.run(`SELECT *, (${columns}) IN (${items.map((item) => `(${item})`)}) FROM t`)).toEqual(expected);
  }
});

test("a long list of rows is searched, and not compared item by item", () => {
  const items = Array.from({ length: 100 }, (_, at) => `(${at}, 'x${at}')`);
  const plan = JSON.stringify(db.bind(`SELECT a FROM t WHERE (a, b) IN (${items})`).plan);
  expect(plan).toContain("$IN_ROWS");
  expect(plan).not.toContain('"name":"="');
});

test("an operand that can fail meets only the rows that its terms let through", () => {
  const guarded = new Database().table("u", "a INT, b INT, c STRING", ["1, 1, 1", "1, 2, text"]);
  const terms = Array.from({ length: 20 }, (_, at) => `(a = ${at} AND b = ${at} AND CAST(c AS INT) = ${at})`);
  expect(guarded.run(`SELECT b FROM u WHERE ${terms.join(" OR ")}`)).toEqual(guarded.run("SELECT 1"));
});
