/** Compares a slot's tables with what Postgres's catalog says of them now. */

import { UnreachableError } from "../../../core/errors.ts";
import type { Replica, SlotJob } from "../../catalog/jobs/job.ts";
import { declarationOf, isCurrent, type ReplicaTable } from "../../catalog/jobs/replicas.ts";
import { type Connection, StatementError } from "../../connectors/database/connection.ts";
import { problemOf } from "../../connectors/postgres-cdc/fitness.ts";
import type { SlotSettings } from "../../connectors/postgres-cdc/settings.ts";
import { lostColumns, type Shape, shapeOf, whyOutdated, withoutColumns } from "../../connectors/postgres-cdc/shape.ts";
import {
  readFreeSlotState,
  readSlotState,
  slotProblem,
  unpublishOthers,
  whyLost,
} from "../../connectors/postgres-cdc/slot.ts";
import { findSources, type SourceTable, wasAttachedWithRows } from "../../connectors/postgres-cdc/source-tables.ts";
import { SourceReplacedError } from "../../system/errors.ts";

export interface Survey {
  readonly hasSlot: boolean;
  /** By table id. */
  readonly findings: ReadonlyMap<string, Finding>;
}

export interface Finding {
  /** What its record should become. */
  readonly replica: Replica;
  /** Whether a snapshot of it could succeed. */
  readonly isFit: boolean;
  /** Why it needs a new one. */
  readonly outdatedBy?: string;
}

/** It throws a SourceReplacedError if the slot has been lost. */
export async function survey(
  connection: Connection,
  settings: SlotSettings,
  job: SlotJob,
  tables: readonly ReplicaTable[],
  isUsingSlot: boolean,
): Promise<Survey> {
  const state = await (isUsingSlot ? readSlotState : readFreeSlotState)(connection, settings);
  const loss = job.progress.slot && whyLost(state, job.progress.slot);
  if (loss) throw new SourceReplacedError(loss);
  const problem = slotProblem(state, settings);
  if (problem) throw new UnreachableError(problem);

  const sources = await findSources(connection, settings.publication, tables.map(declarationOf));
  const findings = new Map<string, Finding>();
  for (const [index, table] of tables.entries()) {
    findings.set(table.id, await judge(connection, settings, table, job.replicas[table.id] ?? {}, sources[index]));
  }
  // Postgres refuses to update a published table that has no replica identity, which would stop its application.
  const kept = sources
    .filter((source) => source !== undefined)
    .filter(({ leaves }) => leaves.every(({ identity }) => identity !== null));
  // Changes of a table that is left in the publication are only passed over.
  await unpublishOthers(connection, settings, state, kept).catch(() => {});
  return { hasSlot: state.slot?.confirmedLsn != null, findings };
}

async function judge(
  connection: Connection,
  settings: SlotSettings,
  table: ReplicaTable,
  replica: Replica,
  source: SourceTable | undefined,
): Promise<Finding> {
  const [whole, old] = [declarationOf(table), replica.shape];
  const lost = old && source ? lostColumns(whole, old, source) : [];
  const declared = withoutColumns(whole, lost);
  const vital = lost.find(({ name }) => whole.key.includes(name) || declared.fields.length === 0);
  const error = vital?.error ?? problemOf(declared, source, settings);
  if (error || !source) return { replica: { ...replica, fromLsn: undefined, error }, isFit: false };
  if (!old) return { replica, isFit: true };
  const shape = shapeOf(declared, lost, source);
  if (!isCurrent(replica)) return { replica: { ...replica, shape }, isFit: true };
  const outdatedBy = whyOutdated(old, shape, source) ?? (await whyAttached(connection, old, source));
  return { replica: { ...replica, shape, fromLsn: outdatedBy ? undefined : replica.fromLsn }, isFit: true, outdatedBy };
}

async function whyAttached(connection: Connection, old: Shape, source: SourceTable): Promise<string | undefined> {
  const known = new Set(old.leaves.map(({ oid }) => oid));
  for (const leaf of source.leaves.filter(({ oid }) => !known.has(oid))) {
    const hadRows = await wasAttachedWithRows(connection, leaf).catch((error) => {
      // A user may have a grant on the table alone.
      if (error instanceof StatementError) return true;
      throw error;
    });
    if (hadRows) return `the partition ${leaf.name} has been attached`;
  }
  return undefined;
}
