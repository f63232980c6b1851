/** Reads by key, which have a worker of their own. One that asks for no more than a stored row skips the planner too. */
import { type Batch, pickColumns } from "../../core/batch/batch.ts";
import { bindSelection } from "../../core/plan/bind/selection.ts";
import type { RelationRead } from "../../core/plan/relation.ts";
import type { Query } from "../../core/sql/ast-query.ts";
import type { Field } from "../../core/types/sql-type.ts";
import type { StoredTable } from "../catalog/definitions.ts";
import type { Input, RowRead, SnapshotQuery } from "../execution/batch/snapshot-runner.ts";
import { type Snapshot, storedTable } from "../jobs/inputs/snapshot.ts";
import { redefinedError } from "../planner/resolver.ts";
import type { TableLayout } from "../storage/layout.ts";
import type { Segment } from "../storage/segment.ts";
import type { TableVersion } from "../storage/table-reader.ts";
import { wantedKeys } from "../storage/wanted-keys.ts";
import { type Parcel, parcelOf } from "../workers/parcel.ts";
import { withinBudget } from "./context/budget.ts";
import type { Outcome, StatementContext } from "./context.ts";
import { requireColumns } from "./query/bound-columns.ts";

/** Undefined unless the query fixes each column of a stored table's key, and does nothing but pick columns. */
export function selectRow(context: StatementContext, query: Query): Outcome | undefined {
  const selection = bindSelection(query, context.binding);
  if (!selection?.table.stored) return undefined;
  const { table, selected, terms } = selection;
  const { columns } = table.schema;
  const stored = storedTable(context, table.id);
  const { layout } = stored;
  // With as many terms as the key has columns, none is left to test.
  if (terms.length !== layout.key.length || layout.partitionBy.length > 0) return undefined;
  const keys = wantedKeys(layout, { relation: { columns }, hints: terms });
  if (!keys) return undefined;

  const read = [...new Set(selected.map(({ column }) => column))];
  const fields = read.map((column) => ({ name: columns[column].name, type: columns[column].type }));
  const positions = selected.map(({ column }) => read.indexOf(column));
  return {
    fields: selected.map(({ name, column }) => ({ name, type: columns[column].type })),
    batches: readRow(context, stored, { keys, fields }, positions),
  };
}

async function* readRow(
  context: StatementContext,
  bound: StoredTable,
  read: Omit<RowRead, "version">,
  positions: readonly number[],
): AsyncGenerator<Batch> {
  const found = await withinBudget(context, async ({ catalog, storage, workers, signal }) => {
    const current = storedTable(context, bound.id);
    const { id, layout } = current;
    if (layout !== bound.layout) {
      requireColumns(current, read.fields);
      if (!Bun.deepEquals(orderOf(layout), orderOf(bound.layout))) throw redefinedError(bound);
    }
    using _pin = storage.pin(id);
    const version = parcelFor({ layout, segments: catalog.segments.liveAt(id, catalog.lastCommit) });
    return await workers.lookup.call("readRow", { ...read, version }, { signal });
  });
  for (const batch of found) yield pickColumns(batch, positions);
}

/** What decides which rows a key finds. */
function orderOf({ fields, key, partitionBy }: TableLayout): Field[][] {
  return [key, partitionBy].map((columns) => columns.map((column) => fields[column]));
}

export function readsOnlyByKey(reads: readonly RelationRead[], inputs: Snapshot["inputs"]): boolean {
  const isByKey = (read: RelationRead): boolean => {
    const input = inputs[read.relation.id];
    return input.kind === "stored" && wantedKeys(input.version.layout, read) !== undefined;
  };
  return reads.length > 0 && reads.every(isByKey);
}

export function inParcels(inputs: Snapshot["inputs"]): SnapshotQuery["inputs"] {
  const packed = (input: Input): Input | Parcel<TableVersion> =>
    input.kind === "stored" ? parcelFor(input.version) : input;
  return Object.fromEntries(Object.entries(inputs).map(([relation, input]) => [relation, packed(input)]));
}

/** By the catalog's list of a table's segments, which stays the same array until a commit changes the table. */
const parcels = new WeakMap<
  readonly Segment[],
  { readonly layout: TableLayout; readonly parcel: Parcel<TableVersion> }
>();

/** Cloning a table's segments for the worker would cost more than finding a key in them. */
function parcelFor(version: TableVersion): Parcel<TableVersion> {
  const { layout, segments } = version;
  const known = parcels.get(segments);
  if (known?.layout === layout) return known.parcel;
  const parcel = parcelOf(version);
  parcels.set(segments, { layout, parcel });
  return parcel;
}
