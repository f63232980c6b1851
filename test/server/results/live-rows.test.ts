import { expect, test } from "bun:test";
import { LiveRows } from "../../../server/results/live-rows.ts";

/** What is shown of these pages, at once or at their end. */
function sightsOf(pages, { type = "INT", order = [] } = {}) {
  const sights = [];
  const show = ({ rows, caption }) => sights.push([rows.flat(), caption]);
  const live = new LiveRows({
    columns: [{ type: "STRING" }, { type }],
    changelog: { order },
    room: () => 3,
    show,
    Refusal: Error,
  });
  for (const page of pages) live.take(page);
  live.end();
  return sights;
}

const inserts = (values) => values.map((value) => ["+I", value]);
const DESCENDING = [{ column: 0, descending: true, nullsFirst: false }];

test("rows are a bag, of which only whole states are shown", () => {
  const before = [[1, 1, 2], "3 rows"];
  const pages = [inserts([2, 1, 1]), [], [["-U", 1]]];
  expect(sightsOf(pages)).toEqual([before]);
  expect(sightsOf([...pages, [["+U", 5]], []])).toEqual([before, [[1, 2, 5], "3 rows"]]);
  expect(sightsOf([[]])).toEqual([[[], "0 rows"]]);
});

test("decimals are ordered as numbers", () => {
  expect(
    sightsOf([inserts(["9.50", null, "-3.00", "10.25"]), []], { type: "DECIMAL(4, 2)", order: DESCENDING }),
  ).toEqual([[["10.25", "9.50", "-3.00"], "The first 3 of 4 rows"]]);
});

test.each([
  ["INTERVAL SECOND(3)", ["+10 00:00:00.000", "+9 23:00:00.000", "-0 09:00:00.000"]],
  ["INTERVAL MONTH", ["+0-01", "-0-11", "-1-02"]],
  [
    "ROW<a INT, b STRING>",
    [
      { a: 10, b: "x" },
      { a: 9, b: "y" },
      { a: 9, b: null },
    ],
  ],
])("%s is ordered by its value, and not by its text", (type, descending) => {
  const pages = [inserts([1, 2, 0].map((place) => descending[place])), []];
  expect(sightsOf(pages, { type, order: DESCENDING })).toEqual([[descending, "3 rows"]]);
});

test("a result that keeps growing shows its newest rows, or if it is ordered is refused", () => {
  const pages = [inserts(Array.from({ length: 100_005 }, (_, index) => index)), [["-D", 0]], []];
  expect(sightsOf(pages)).toEqual([[[100_002, 100_003, 100_004], "The newest 3 of 100,004 rows"]]);
  expect(() => sightsOf(pages, { order: DESCENDING })).toThrow("Add a LIMIT");
});
