/** What a new definition costs a plain table, and whether the jobs that write it can go on. */

import { UserError } from "../../../core/errors.ts";
import { TABLE_FORMATS } from "../../../core/formats/registry.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import { isCredentialKey } from "../../../core/secrets.ts";
import { canCast } from "../../../core/types/coercion.ts";
import { type Field, sameType, typeName } from "../../../core/types/sql-type.ts";
import { isLive, type Job, shownIdOf, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { isReplica } from "../../catalog/jobs/replicas.ts";
import { isStored, type StoredTable, type Table } from "../../catalog/objects/definitions.ts";
import type { Services } from "../../services/services.ts";
import { keepsHistory } from "../../storage/tables/layout.ts";
import { changedKeys } from "./credentials.ts";
import { checkDependants } from "./dependants.ts";

export interface TableChange {
  /**
   * - `metadata`: no row is read.
   * - `rewrite`: the stored rows are written again in the new shape.
   * - `reread`: the connector now gives other rows, so the tables that read it are built again.
   */
  readonly action: "nothing" | "metadata" | "rewrite" | "reread";
  readonly reason: string;
  readonly current: Table;
  readonly table: Table;
  /** By the name of a new physical column, the old one that holds its values. */
  readonly origins: ReadonlyMap<string, Field>;
}

/** An option whose key has one of these parts says how the rows are reached or written, and not which they are. */
const HARMLESS_KEY_PARTS = new Set([
  ...["properties", "url", "ssl", "basic-auth", "bearer-auth", "ignore-parse-errors"],
  ...[
    "monitor-interval",
    "topic-partition-discovery",
    "rows-per-second",
    "report-statistics",
    "parallelism",
    "watermark",
  ],
  ...["snapshot", "history", "write", "format-version"],
  ...["sink", "encode", "auto-compaction", "compaction", "time-extractor", "print-identifier", "standard-error"],
]);

interface ChangeOrigin {
  /** Each renamed column, by its new name. */
  readonly oldNames?: ReadonlyMap<string, string>;
  /** Whether the definition comes from the files of an apply. */
  readonly isApplied?: boolean;
}

/** It reads the catalog alone. */
export function planTableChange(
  services: Services,
  current: Table,
  table: Table,
  { oldNames = new Map(), isApplied }: ChangeOrigin = {},
): TableChange {
  const oldFields = physicalFields(current.schema);
  const origins = new Map(
    physicalFields(table.schema).flatMap(({ name }) =>
      oldFields.filter((old) => old.name === (oldNames.get(name) ?? name)).map((old) => [name, old] as const),
    ),
  );
  const change = { current, table, origins };
  if (Bun.deepEquals(current, table)) return { ...change, action: "nothing", reason: "the definition is the same" };
  if (isStored(current) !== isStored(table) || isReplica(current) !== isReplica(table)) {
    throw new UserError(
      `The rows of '${table.name[2]}' cannot move between mtbin's storage and a connector. Create another table, and INSERT them.`,
    );
  }
  const reason = isStored(table) ? rewriteReason(current as StoredTable, table, origins) : rereadReason(current, table);
  checkDependants(services, table, isApplied);
  for (const job of services.catalog.jobs.writing(table.id).filter(isLive)) {
    const fault = writerFault(job, change);
    if (fault) {
      throw new UserError(
        `Cannot change '${table.name[2]}' so, as the job '${shownIdOf(job)}' ${fault}. Stop it first.`,
      );
    }
  }
  if (!reason) return { ...change, action: "metadata", reason: "the rows stay as they are" };
  return { ...change, action: isStored(table) ? "rewrite" : "reread", reason };
}

export function droppedFields({ current, origins }: Pick<TableChange, "current" | "origins">): Field[] {
  const kept = new Set([...origins.values()].map(({ name }) => name));
  return physicalFields(current.schema).filter(({ name }) => !kept.has(name));
}

/** Segments find their columns by name, so a new nullable column and a new order need no rewriting. */
function rewriteReason(current: StoredTable, table: StoredTable, origins: TableChange["origins"]): string | undefined {
  const reasons = table.layout.fields.flatMap(({ name, type }) => {
    const old = origins.get(name);
    if (!old) return type.nullable ? [] : `the new column '${name}' is NOT NULL`;
    if (!canCast(old.type, type)) {
      throw new UserError(`The column '${name}' cannot be cast from ${typeName(old.type)} to ${typeName(type)}.`);
    }
    if (old.name !== name) return `the column '${old.name}' is renamed`;
    const fits = sameType(old.type, type) && (type.nullable || !old.type.nullable);
    return fits ? [] : `the column '${name}' becomes ${typeName(type)}`;
  });
  const [dropped] = droppedFields({ current, origins });
  if (dropped) return `the column '${dropped.name}' is dropped`;
  if (!hasSameKey(current, table)) return "the key has changed";
  if (keepsHistory(current.layout) !== keepsHistory(table.layout)) return "the watermark of a keyed table has changed";
  if (!Bun.deepEquals(current.partitionBy, table.partitionBy)) return "the partitioning has changed";
  const losesDeletes = table.layout.changes === "append" && current.layout.changes !== "append";
  return losesDeletes ? "the changelog mode has changed" : reasons[0];
}

function rereadReason(current: Table, table: Table): string | undefined {
  const key = changedRowOption(current, table);
  if (key) return `the option '${key}' has changed`;
  if (!Bun.deepEquals(current.partitionBy, table.partitionBy)) return "the partitioning has changed";
  const isPositional = Object.entries(table.options).some(
    ([option, value]) => option.split(".").at(-1) === "format" && TABLE_FORMATS.get(value)?.isPositional,
  );
  const fields = physicalFields(table.schema);
  const keepsPlaces = physicalFields(current.schema).every(
    ({ name, type }, index) => fields[index]?.name === name && sameType(fields[index].type, type),
  );
  return isPositional && !keepsPlaces ? "the columns have changed, and the format reads them by position" : undefined;
}

function changedRowOption(current: Table, table: Table): string | undefined {
  return changedKeys(current.options, table.options).find(
    (key) => !isCredentialKey(key) && !key.split(".").some((part) => HARMLESS_KEY_PARTS.has(part)),
  );
}

export function hasSameKey(current: Table, table: Table): boolean {
  return Bun.deepEquals(current.schema.primaryKey?.columns, table.schema.primaryKey?.columns);
}

/** A job's rows are matched to the columns by name. One that it lacks gets NULL, and one that is gone is left out. */
function writerFault(
  job: Job,
  { current, table, origins }: Omit<TableChange, "action" | "reason">,
): string | undefined {
  const { plan } = job.program;
  for (const { name, type } of physicalFields(table.schema)) {
    const oldName = origins.get(name)?.name ?? name;
    const written = plan.fields.find((field) => field.name === oldName);
    if (!written && !type.nullable) return `would write NULL to the column '${name}'`;
    if (written && (oldName !== name || !sameType(written.type, type))) {
      return `writes the column '${oldName}' as ${typeName(written.type)}`;
    }
  }
  const takesSameChanges = hasSameKey(current, table) && current.layout?.changes === table.layout?.changes;
  if (!takesSameChanges && !isAppendOnly(plan)) return "changes its rows by the present key";
  const key = sinkTargetOf(job) && changedRowOption(current, table);
  return key && `writes to it by the option '${key}'`;
}
