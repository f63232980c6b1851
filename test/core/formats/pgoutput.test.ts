import { expect, test } from "bun:test";
import { rowsOf } from "../../../core/batch/values.ts";
import { parseLsn, printLsn } from "../../../core/formats/postgres/lsn.ts";
import { TupleDecoder } from "../../../core/formats/postgres/tuples.ts";
import { Change } from "../../../core/formats/rows/table.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { INT, STRING } from "../../../core/types/sql-type.ts";
import { HistoryCheck } from "../../../runtime/execution/replication/history-check.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const kernel = newKernel();
const UNCHANGED = Symbol();

function tuple(part, ...cells) {
  const values = cells.map((cell) =>
    typeof cell === "string" ? `t\0\0\0${String.fromCharCode(cell.length)}${cell}` : cell === null ? "n" : "u",
  );
  return `${part}\0${String.fromCharCode(cells.length)}${values.join("")}`;
}

/** The relation has the columns id, skipped and body, and the table has body and id. */
function decode(key, ...messages) {
  const columns = ["id", "skipped", "body"].map((name) => ({ name }));
  const fields = [
    { name: "body", type: STRING },
    { name: "id", type: INT },
  ];
  const decoder = new TupleDecoder(kernel, fields, key, { columns }, FIXED_SEMANTICS);
  const texts = messages.map(([kind, ...tuples]) => `${kind}\0\0\0\0${tuples.join("")}`);
  const bytes = Buffer.from(`${texts.join("")}\0`, "latin1");
  for (const index of texts.keys()) decoder.add(bytes, texts.slice(0, index).join("").length, 0);
  const changes = kernel.call(() => decoder.take(kernel.put(bytes)));
  return rowsOf(changes).map(([body, id], row) => [
    changes.weights[row],
    id,
    changes.unchanged.get(0)?.[row] ? UNCHANGED : body,
  ]);
}

test("an update deletes its old row only if its key changes, and a value that it leaves out comes from that row if it can", () => {
  expect(
    decode(
      ["id"],
      ["I", tuple("N", "1", "x", "a")],
      ["U", tuple("N", "1", UNCHANGED, UNCHANGED)],
      ["U", tuple("K", "1", null, null), tuple("N", "2", "x", UNCHANGED)],
      ["U", tuple("O", "2", "x", "a"), tuple("N", "2", null, UNCHANGED)],
      ["D", tuple("K", "2", null, null)],
    ),
  ).toEqual([
    [Change.Insert, 1, "a"],
    [Change.Insert, 1, UNCHANGED],
    [Change.UpdateBefore, 1, null],
    [Change.Insert, 2, UNCHANGED],
    [Change.Insert, 2, "a"],
    [Change.Delete, 2, null],
  ]);
});

test("with no key, an update always deletes its old row", () => {
  expect(decode([], ["U", tuple("O", "1", "x", "a"), tuple("N", "1", "x", null)])).toEqual([
    [Change.UpdateBefore, 1, "a"],
    [Change.Insert, 1, null],
  ]);
});

test("an LSN keeps all its 64 bits", () => {
  expect(parseLsn("FFFFFFFF/1")).toBe(0xffffffff00000001n);
  expect(printLsn(0xffffffff00000001n)).toBe("FFFFFFFF/1");
});

test.each([
  [
    "the same past",
    10n,
    [
      [20n, 1n],
      [50n, 7n],
      [100n, 8n],
    ],
    true,
  ],
  ["a start after the last transaction", 60n, [[100n, 8n]], true],
  ["another transaction in its place", 10n, [[50n, 9n]], false],
  ["a transaction that was never sent", 60n, [[70n, 8n]], false],
  [
    "a past without the last transaction",
    10n,
    [
      [20n, 1n],
      [100n, 8n],
    ],
    false,
  ],
])("a stream with %s goes on only if its history is ours", (_, startLsn, transactions, isOurs) => {
  const check = new HistoryCheck({ lsn: 100n, last: { lsn: 50n, time: 7n } }, startLsn);
  const replay = () => transactions.map(([lsn, time]) => check.transaction({ lsn, time }));
  if (isOurs) expect(replay).not.toThrow();
  else expect(replay).toThrow("restored");
});
