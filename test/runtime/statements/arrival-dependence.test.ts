import { expect, test } from "bun:test";
import { dependsOnArrival } from "../../../runtime/migrations/format-3/arrival-dependence.ts";
import { continuous } from "../../core/plan/rewrite/planned.ts";

const behind = (connector) => ({ kind: "connector", table: { options: { connector } } });
const stored = (tableId) => ({ kind: "stored", tableId });

test.each([
  ["k", "files", false, behind("filesystem")],
  ["k", "datagen", true, behind("datagen")],
  ["$rowtime", "files", true, behind("filesystem")],
  ["$rowtime", "a topic", false, behind("kafka")],
  ["$rowtime", "the table that is rebuilt", true, stored("rebuilt")],
  ["$rowtime", "another table", false, stored("other")],
  ["NOW()", "files", true, behind("filesystem")],
  ["PROCTIME()", "files", true, behind("filesystem")],
  ["UUID()", "files", true, behind("filesystem")],
  ["k > UNIX_TIMESTAMP()", "files", false, behind("filesystem")],
])("a rebuild of %s over %s could give other rows: %p", (column, _, differs, log) => {
  const plan = continuous(`SELECT ${column} FROM log`);
  expect(dependsOnArrival({ plan, sources: { log } }, "rebuilt")).toBe(differs);
});
