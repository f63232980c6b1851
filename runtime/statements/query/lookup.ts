/**
 * Reads by key, which have a worker of their own. A point lookup, which only picks columns of the rows with some keys,
 * goes straight to the table's index: a dataflow would cost several times as much as reading a row.
 */

import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import { withValues } from "../../../core/plan/parameters.ts";
import type { PointLookup } from "../../../core/plan/point-lookup.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import type { Literal } from "../../../core/types/expression.ts";
import { firstObstacle, obstaclesOf } from "../../catalog/jobs/replicas.ts";
import type { Input, SnapshotQuery } from "../../execution/batch/snapshot-runner.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import type { PinnedInputs } from "../../jobs/inputs/pinned-inputs.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import type { Segment } from "../../storage/tables/segment.ts";
import type { TableVersion } from "../../storage/tables/table-reader.ts";
import { wantedKeys } from "../../storage/tables/wanted-keys.ts";
import { type Serialized, serialized } from "../../workers/serialized.ts";
import { withinBudget } from "../context/budget.ts";
import type { StatementContext } from "../context/context.ts";
import { requireColumns } from "./bound-columns.ts";

/** Undefined, with nothing read, unless the terms fix the key that the table has now, and test nothing else. */
export function lookUp(
  context: StatementContext,
  lookup: PointLookup,
  values: readonly Literal[],
): Promise<Batch[]> | undefined {
  const { tableId, columns, terms, fields, positions } = lookup;
  const { catalog, resolver, storage, workers } = context;
  const table = storedTable(context, tableId);
  const { layout } = table;
  // With as many terms as the key has columns, none is left to test.
  if (terms.length !== layout.key.length || layout.partitionBy.length > 0) return undefined;
  const keys = wantedKeys(layout, { relation: { columns }, hints: terms.map((term) => withValues(term, values)) });
  // The index would find a row whose key is NULL, which no comparison does.
  if (!keys || keys.some((key) => key.includes(null))) return undefined;
  if (firstObstacle(obstaclesOf(catalog, tableId), () => columns)) return undefined;
  requireColumns(table, columns);
  resolver.readTableIds.add(tableId);
  return withinBudget({ signal: context.signal }, async ({ signal }) => {
    using _pin = storage.pin(tableId);
    const version = { layout, segments: catalog.segments.liveAt(tableId, catalog.lastCommit) };
    const packed = serializedVersion(version);
    const found = workers.lookup.call("readRow", { version: packed, keys, fields }, { signal });
    context.onLookup?.({ lookup, values, keys, version, serializedVersion: packed });
    return (await found).map((batch) => pickColumns(batch, positions));
  });
}

export function readsOnlyByKey(reads: readonly RelationRead[], inputs: PinnedInputs["inputs"]): boolean {
  const isByKey = (read: RelationRead): boolean => {
    const input = inputs[read.relation.id];
    return input.kind === "stored" && wantedKeys(input.version.layout, read) !== undefined;
  };
  return reads.length > 0 && reads.every(isByKey);
}

export function withSerializedVersions(inputs: PinnedInputs["inputs"]): SnapshotQuery["inputs"] {
  const packed = (input: Input): Input | Serialized<TableVersion> =>
    input.kind === "stored" ? serializedVersion(input.version) : input;
  return Object.fromEntries(Object.entries(inputs).map(([relation, input]) => [relation, packed(input)]));
}

/** By the catalog's list of a table's segments, which stays the same array until a commit changes the table. */
const versions = new WeakMap<readonly Segment[], { layout: TableLayout; value: Serialized<TableVersion> }>();

/** Cloning a table's segments for the worker would cost more than finding a key in them. */
function serializedVersion(version: TableVersion): Serialized<TableVersion> {
  const { layout, segments } = version;
  const known = versions.get(segments);
  if (known?.layout === layout) return known.value;
  const value = serialized(version);
  versions.set(segments, { layout, value });
  return value;
}
