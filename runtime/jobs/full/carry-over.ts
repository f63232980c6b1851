/** The partitions that an evolution cannot build again, as their input has expired. They keep their rows, in the new columns. */

import { UserError } from "../../../core/errors.ts";
import { keepAs } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { type Relation, ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { canCast } from "../../../core/types/coercion.ts";
import { literal } from "../../../core/types/expression.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import { sameType } from "../../../core/types/sql-type.ts";
import type { Source } from "../../catalog/jobs/program.ts";
import { isMaterialized, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { admittingStored, nullableLike } from "../../ddl/changes/evolution.ts";
import { dataLossError } from "../../ddl/materialized/materialized.ts";
import type { SnapshotQuery } from "../../execution/batch/snapshot-runner.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import { ROWTIME_TYPE } from "../../storage/tables/layout.ts";
import type { Segment } from "../../storage/tables/segment.ts";
import type { TableVersion } from "../../storage/tables/table-reader.ts";
import { storedTable } from "../inputs/current-tables.ts";
import { retractsRemoved } from "../inputs/lost-input.ts";
import { pinInputs } from "../inputs/pinned-inputs.ts";
import { DatedInput, datedColumns, dateOf, expiredPartitions } from "./partitions/dated-input.ts";
import type { RunInput } from "./partitions/input-tracker.ts";
import { WHOLE_TABLE } from "./partitions/scope.ts";

export interface CarryOver {
  /** The new version, in which a column that the old rows lack is nullable. */
  readonly table: MaterializedTable;
  readonly query: SnapshotQuery;
  /** The old version's formatted columns. */
  readonly columns: readonly string[];
}

/** `built` is what the new query has given. Throws if there are rows to keep and they do not fit. */
export async function planCarryOver(
  run: RunInput,
  next: MaterializedTable,
  built: readonly Pick<Segment, "partition">[],
): Promise<CarryOver | undefined> {
  const old = storedTable(run.services, next.id);
  const isDated = isMaterialized(old) && old.materialization.mode === "FULL" && datedColumns(old).length > 0;
  if (!isDated || !old.layout.plainFiles || refreshOptionsOf(next).allowsDataLoss) return undefined;
  const live = run.services.catalog.segments.liveAt(old.id, run.snapshot.table(old.id).commitNumber);
  const columns = datedColumns(old);
  const expired = (await expiredDates(run, old)) ?? suspectDates(run, old, live, built);
  const segments = live.filter(({ partition }) => expired.has(dateOf(partition, columns)));
  if (segments.length === 0) return undefined;

  const misfit = misfitOf(old, next);
  if (misfit) {
    throw dataLossError(next, `The partition '${segments[0].partition.path}' cannot keep its rows: ${misfit}.`);
  }
  const table = admittingOldRows(old, next);
  return { table, columns, query: conversion({ layout: old.layout, segments }, table, run.job.program) };
}

/** Undefined if the old version's sources can no longer be looked at. */
async function expiredDates(run: RunInput, old: MaterializedTable): Promise<Set<string> | undefined> {
  const job = run.services.catalog.jobs.serving(old.id);
  if (!job) return cannotExpire(run, old) ? new Set() : undefined;
  try {
    using pinned = await pinInputs(run.services, job.program.sources, job.program, run.snapshot);
    const dated = await DatedInput.survey({ ...run, job, pinned }, old);
    return await dated.expiredIn(WHOLE_TABLE);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

/** Whether the old version was made only from stored tables that are whole, and from files whose rows go with them. */
function cannotExpire({ services, job }: RunInput, old: MaterializedTable): boolean {
  const { history, segments } = services.catalog;
  const ledger = history.ledger(old.id);
  if (!ledger) return false;
  const sources = Object.keys(ledger.inputs).map((relation) => job.program.sources[relation]);
  const others = sources.filter((source) => !retractsRemoved(services.catalog, source));
  const isWhole = (source?: Source): boolean => source?.kind === "stored" && segments.lastExpiry(source.tableId) === 0;
  // With no such files, a date that is known to have expired was carried over from other sources.
  return others.every(isWhole) && (others.length < sources.length || ledger.expired.length === 0);
}

/** Those known to have expired, and those that the new query does not give. */
function suspectDates(
  { services }: RunInput,
  old: MaterializedTable,
  live: readonly Segment[],
  built: readonly Pick<Segment, "partition">[],
): Set<string> {
  const datesOf = (segments: typeof built): Set<string> =>
    new Set(segments.map(({ partition }) => dateOf(partition, datedColumns(old))));
  const ledger = services.catalog.history.ledger(old.id);
  const known = ledger ? expiredPartitions(ledger, live).map((partition) => ({ partition })) : [];
  return datesOf(live).difference(datesOf(built)).union(datesOf(known));
}

function misfitOf(old: MaterializedTable, next: MaterializedTable): string | undefined {
  const stillDated = datedColumns(next);
  for (const { name, type } of old.layout.fields) {
    const kept = next.layout.fields.find((field) => field.name === name);
    if (datedColumns(old).includes(name) && !(kept && stillDated.includes(name) && sameType(kept.type, type))) {
      return `the column '${name}' must keep its type and its date-formatter`;
    }
    if (kept && !canCast(type, kept.type)) return `the column '${name}' cannot be cast to its new type`;
  }
  const isNew = (name: string): boolean => !old.layout.fields.some((field) => field.name === name);
  const key = next.schema.primaryKey?.columns ?? [];
  const oldKey = old.schema.primaryKey?.columns;
  if (key.some(isNew) || (key.length > 0 && !oldKey?.every((name) => key.includes(name)))) {
    return "they may not be unique under the new PRIMARY KEY";
  }
  return undefined;
}

function admittingOldRows(old: MaterializedTable, next: MaterializedTable): MaterializedTable {
  const layout = { ...next.layout, fields: next.layout.fields.map((field) => admittingStored(old, field)) };
  return { ...next, layout, schema: nullableLike(next, old) };
}

function conversion(version: TableVersion, next: MaterializedTable, semantics: Semantics): SnapshotQuery {
  const { fields } = version.layout;
  const relation: Relation = {
    id: next.id,
    name: next.name[2],
    columns: [...fields, { name: ROWTIME, type: ROWTIME_TYPE, metadata: ROWTIME }],
    changes: "append",
    key: [],
    stored: true,
    watermark: literal(null, ROWTIME_TYPE),
  };
  const rows = build.scan(relation);
  const exprs = next.layout.fields.map(({ name, type }) => {
    const index = fields.findIndex((field) => field.name === name);
    return index < 0 ? literal(null, type) : keepAs(build.columnOf(rows, index), type, `the kept column '${name}'`);
  });
  const inputs = { [relation.id]: { kind: "stored", version } } as const;
  return { plan: build.project(rows, exprs), inputs, ...semanticsOf(semantics), useDuckDb: false };
}
