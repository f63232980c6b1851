/** What a statement asks of a materialized table's sources, sink and cluster before it commits a new version. */

import { semanticsOf } from "../../../core/types/semantics.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { hasConnector } from "../../connectors/registry.ts";
import { checkTableFolder } from "../../ddl/changes/folder-checks.ts";
import { dataLossError, type PlannedTable } from "../../ddl/materialized/materialized.ts";
import { withStarts } from "../../ddl/materialized/start-mode.ts";
import { checkSinkIsUnshared } from "../../ddl/sinks/destinations.ts";
import { costProgram } from "../../jobs/inputs/costing.ts";
import { findLostInput, retractsRemoved } from "../../jobs/inputs/lost-input.ts";
import { pinInputs } from "../../jobs/inputs/pinned-inputs.ts";
import { currentConnectorTable, sinkTableOf } from "../../options/connector-table.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import type { Version } from "../../services/remote-engine.ts";
import type { StatementContext } from "../context/context.ts";
import { endlessInputError } from "../query/query.ts";

/** Checks that the sources, the sink and any cluster can be reached. It may create the sink's destination. */
export async function checkReachable(context: StatementContext, { table, program }: PlannedTable): Promise<void> {
  using pinned = await pinInputs(context, program.sources, program);
  checkRefreshEnds(table, pinned.bytes);
  await checkSink(context, { table, program });
}

/** The part of `checkReachable` that concerns where the rows go. */
export async function checkSink(context: StatementContext, { table, program }: Version): Promise<void> {
  if (hasConnector(table.options)) checkSinkIsUnshared(context, table);
  const checkContents = checkTableFolder(context, { table, program });
  await checkContents();
  if (program.engine) await context.remote.checkOnCluster(context, { table, program }, context.signal);
  if (hasConnector(table.options)) {
    await context.workers.quick.call("provideSink", { table: sinkTableOf(table), ...semanticsOf(program) });
  }
}

/** `inputBytes` is null for an input that has no end. */
export function checkRefreshEnds({ materialization }: MaterializedTable, inputBytes: number | null): void {
  if (inputBytes !== null || materialization.mode !== "FULL") return;
  throw endlessInputError("A FULL refresh would never end", "Use CONTINUOUS mode");
}

/** For a version that is built from its sources, and so has no state to fit. */
export async function costVersion(context: StatementContext, planned: PlannedTable): Promise<PlannedTable> {
  return { ...planned, program: await costProgram(context, planned.program) };
}

/** Fixes the start of each source that would otherwise start elsewhere at the next rebuild or FULL run. */
export async function pinStarts(context: StatementContext, planned: PlannedTable): Promise<PlannedTable> {
  const { program } = planned;
  const table = program.engine ? await context.remote.pinSink(context, planned) : planned.table;
  const pinnedStarts = { ...table.materialization.pinnedStarts };
  for (const [relation, source] of Object.entries(program.sources)) {
    const connected = source.kind === "connector" && currentConnectorTable(context, source);
    const pin =
      connected && (await context.workers.quick.call("pinStart", { table: connected, ...semanticsOf(program) }));
    if (pin && Object.keys(pin).length > 0) pinnedStarts[relation] = pin;
  }
  return {
    ...planned,
    table: { ...table, materialization: { ...table.materialization, pinnedStarts } },
    program: { ...program, sources: withStarts(program.sources, undefined, pinnedStarts) },
  };
}

/** Refuses to read the sources again from the start if they have lost some of what the table was made from. */
export async function checkReplayable(context: StatementContext, { table, program }: PlannedTable): Promise<void> {
  const { jobs, history, objects } = context.catalog;
  const { startMs } = table.materialization;
  // A new start time asks for less than the table holds, and has been warned of.
  const startsAnew =
    startMs !== null && startMs !== (objects.byId(table.id) as MaterializedTable).materialization.startMs;
  if (refreshOptionsOf(table).allowsDataLoss || startsAnew) return;
  // From FULL to FULL, the partitions whose input has expired keep their rows.
  const isContinuous = table.materialization.mode === "CONTINUOUS";
  const ledger = history.ledger(table.id);
  if (isContinuous && ledger?.expired.length && jobs.statusOf(ledger.jobId)) {
    throw dataLossError(table, "The input of some of its partitions has expired.");
  }
  for (const job of jobs.refreshing(table.id).filter(({ mode }) => isContinuous || mode === "CONTINUOUS")) {
    const losses = await findLostInput(context, job);
    // Under other hints the same table is another relation, and has lost as much.
    const isReadAgain = (relation: string): boolean =>
      relation in program.sources ||
      Object.values(program.sources).some(
        (next) => next.tableId === job.program.sources[relation]?.tableId && !retractsRemoved(context.catalog, next),
      );
    const lost = Object.keys(losses).find(isReadAgain);
    if (lost) throw dataLossError(table, losses[lost]);
  }
}
