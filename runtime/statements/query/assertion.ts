/** ASSERT. One query compares the two sides, so they see the same commit, and may be of any size. */

import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import { sliceBatch } from "../../../core/batch/reshape.ts";
import { rowsOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import type { Assert } from "../../../core/sql/ast/statement.ts";
import { quoteString } from "../../../core/sql/print/printer.ts";
import { type Field, isNumeric } from "../../../core/types/sql-type.ts";
import type { Row } from "../../../core/types/value.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { FullController } from "../../jobs/full/controller.ts";
import { Waits } from "../../jobs/status/waits.ts";
import { cellText, printedCellOf } from "../../results/cells.ts";
import { untilAborted } from "../../system/locks.ts";
import type { StatementContext } from "../context/context.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { flushTables, tablesToFlush } from "../control/session.ts";
import { rowsOfQuery } from "./query.ts";

const SHOWN_ROWS = 10;
/** So many rows are put in order, which shows the same ones each time, and a wrong row next to the right one. */
const SORTED_ROWS = 1000;
const SHOWN_CHARACTERS = 1000;

interface Difference {
  readonly label: "missing" | "unexpected";
  count: bigint;
  readonly rows: { readonly values: Row; readonly copies: bigint }[];
}

export async function assertEqual(context: StatementContext, statement: Assert): Promise<Outcome> {
  const { planner, binding, resolver } = context;
  await bringUpToDate(context);
  const plan = await planner.bind(statement, binding);
  // A table that has failed matters only if the queries read it.
  const sources = Object.values(resolver.sourcesOf(plan));
  await flushTables(
    context,
    sources.flatMap((source) => (source.kind === "rows" ? [] : source.tableId)),
  );
  const differences = await differencesIn(rowsOfQuery(context, plan));
  if (differences.length === 0) return OK;
  const message = describe(differences, plan.fields.slice(0, -1), context.settings.timeZone);
  throw new UserError(message, undefined, { condition: "assertion" });
}

/** As FLUSH, but a FULL table does not wait for its schedule, if the caller may refresh it. */
export async function bringUpToDate(context: StatementContext): Promise<void> {
  const { catalog, supervisor, access, signal } = context;
  for (const { id, tableId } of jobsUpstreamFirst(context)) {
    const [controller, table] = [supervisor.controllerOf(id), catalog.objects.byId(tableId)];
    if (!(controller instanceof FullController && table && access.has("OWNERSHIP", table))) continue;
    await untilAborted(Promise.allSettled([controller.catchUp()]), signal);
  }
  await supervisor.awaitTables(tablesToFlush(context), signal);
}

export function jobsUpstreamFirst(context: StatementContext): Job[] {
  const waits = new Waits(context, context.supervisor);
  const ranked = context.catalog.jobs.all().map((job) => ({ job, above: waits.jobsAbove(job).size }));
  return ranked.sort((a, b) => a.above - b.above).map(({ job }) => job);
}

async function differencesIn(batches: AsyncIterable<Batch>): Promise<Difference[]> {
  const missing: Difference = { label: "missing", count: 0n, rows: [] };
  const unexpected: Difference = { label: "unexpected", count: 0n, rows: [] };
  for await (const batch of batches) {
    const surpluses = rowsOf(pickColumns(batch, [batch.columns.length - 1])) as bigint[][];
    for (const [index, [surplus]] of surpluses.entries()) {
      const [side, copies] = surplus < 0n ? [missing, -surplus] : [unexpected, surplus];
      side.count += copies;
      if (side.rows.length < SORTED_ROWS)
        side.rows.push({ values: rowsOf(sliceBatch(batch, index, index + 1))[0], copies });
    }
  }
  return [missing, unexpected].filter(({ count }) => count > 0n);
}

function describe(differences: readonly Difference[], fields: readonly Field[], timeZone: string): string {
  const { compare } = new Intl.Collator("en", { numeric: true });
  const byText = (a: { text: string }, b: { text: string }): number => compare(a.text, b.text);
  const shown = differences.flatMap(({ label, rows }) =>
    rows
      .map(({ values, copies }) => ({ label, copies, text: rowText(values, fields, timeZone) }))
      .sort(byText)
      .slice(0, SHOWN_ROWS),
  );
  const others =
    differences.reduce((sum, { count }) => sum + count, 0n) - shown.reduce((sum, { copies }) => sum + copies, 0n);
  const line = (label: string, text: string): string => `  ${label.padEnd("unexpected".length)}  ${text}`;
  const counts = differences.map(({ label, count }) => `${count} ${count === 1n ? "row is" : "rows are"} ${label}`);
  return [
    `The assertion failed: ${counts.join(", and ")}.`,
    line("", `(${fields.map(({ name }) => name).join(", ")})`),
    ...shown
      .sort(byText)
      .map(({ label, text, copies }) => line(label, copies > 1n ? `${text}, ${copies} times` : text)),
    ...(others > 0n ? [`  and ${others} more`] : []),
  ].join("\n");
}

/** As in VALUES, where that is short. */
function rowText(row: Row, fields: readonly Field[], timeZone: string): string {
  const values = fields.map(({ type }, index) => {
    const cell = printedCellOf(type, timeZone)(row[index]);
    if (cell === null) return "NULL";
    const text =
      typeof cell === "string" && !isNumeric(type) ? quoteString(cell).replaceAll("\n", "\\n") : cellText(cell);
    return text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS).toWellFormed()}…` : text;
  });
  return `(${values.join(", ")})`;
}
