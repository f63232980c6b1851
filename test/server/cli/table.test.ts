import { expect, test } from "bun:test";
import { framedLines } from "../../../server/cli/output/table.ts";

test("a table shows each cell as its text, whatever that means in JSON", () => {
  const columns = [
    { name: "n", type: "BIGINT" },
    { name: "名", type: "STRING" },
    { name: "v", type: "ARRAY<ROW<a STRING>>" },
  ];
  const rows = [
    [2n ** 62n, 'a"],[\\', [{ a: "},]" }, null]],
    [null, "null", []],
    [-1n, "日本\n", [{ a: '"é' }]],
    [0n, "", null],
  ];
  expect(framedLines(columns, rows)).toEqual([
    "+---------------------+--------+--------------------+",
    "|                   n | 名     | v                  |",
    "+---------------------+--------+--------------------+",
    '| 4611686018427387904 | a"],[\\ | [{"a":"},]"},null] |',
    "|              <NULL> | null   | []                 |",
    '|                  -1 | 日本\\n | [{"a":"\\"é"}]      |',
    "|                   0 |        | <NULL>             |",
    "+---------------------+--------+--------------------+",
  ]);
});
