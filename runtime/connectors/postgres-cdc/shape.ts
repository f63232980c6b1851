/**
 * A slot hears of no DDL. So a table's **shape** is recorded with its snapshot, and is compared with Postgres's catalog
 * now and then. It holds all that can change the table's rows without a word in the stream.
 */

import { bareTypeName, quoteName } from "../../../core/types/sql-type.ts";
import type { PostgresColumn } from "../database/postgres-catalog.ts";
import { type Declaration, stillHolds } from "./fitness.ts";
import { type Leaf, type SourceTable, sourceNameOf } from "./source-tables.ts";

export interface Shape extends Pick<SourceTable, "oid" | "kind" | "publishedAs"> {
  /** Those that are declared, in their order. */
  readonly columns: readonly ColumnShape[];
  readonly leaves: readonly Pick<Leaf, "oid" | "attachedBy" | "file">[];
}

interface ColumnShape extends Pick<PostgresColumn, "number" | "typeOid" | "typeModifier" | "typeName"> {
  readonly alteredBy: string;
}

/** The source must fit the declaration. */
export function shapeOf({ fields }: Declaration, source: SourceTable): Shape {
  const columns = fields.map(({ name }) => {
    const { number, typeOid, typeModifier, typeName } = columnNamed(source, name);
    return { number, typeOid, typeModifier, typeName, alteredBy: source.alteredBy[number] };
  });
  const leaves = source.leaves.map(({ oid, attachedBy, file }) => ({ oid, attachedBy, file }));
  return { oid: source.oid, kind: source.kind, publishedAs: source.publishedAs, columns, leaves };
}

/** A sentence on a declared column that has been dropped, or given a type that is not the declared one. */
export function brokenColumn({ fields }: Declaration, shape: Shape, source: SourceTable): string | undefined {
  for (const [index, field] of fields.entries()) {
    const subject = `The column ${quoteName(field.name)} of ${sourceNameOf(source)}`;
    const column = source.columns.find(({ name }) => name === field.name);
    if (!column)
      return `${subject} has been dropped or renamed in Postgres. To go on without it, drop it here with ALTER TABLE.`;
    if (isSameType(column, shape.columns[index]) || stillHolds(field, column)) continue;
    return (
      `${subject} has changed from ${shape.columns[index].typeName} to ${column.typeName} in Postgres, ` +
      `and is ${bareTypeName(field.type)} here. To go on, change it with ALTER TABLE … MODIFY.`
    );
  }
  return undefined;
}

/** Why the rows that were taken under the old shape may no longer be the source's. A new partition is not judged here. */
export function whyOutdated(old: Shape, now: Shape, { isPublishedViaRoot }: SourceTable): string | undefined {
  if (old.oid !== now.oid) return "it has been created again";
  if (old.publishedAs !== now.publishedAs) return "it has been out of the publication";
  const leaves = new Map(now.leaves.map((leaf) => [leaf.oid, leaf]));
  if (old.leaves.some(({ oid, attachedBy }) => leaves.get(oid)?.attachedBy !== attachedBy))
    return "it has lost a partition";
  const isRewritten = old.leaves.some(({ oid, file }) => leaves.get(oid)?.file !== file);
  if (isRewritten && isPublishedViaRoot && now.kind === "p") return "a partition may have been emptied";
  // ALTER COLUMN … TYPE … USING can change every value, and keep the type.
  const hasChanged = (before: ColumnShape, after: ColumnShape): boolean =>
    before.number !== after.number ||
    before.typeOid !== after.typeOid ||
    (isRewritten && before.alteredBy !== after.alteredBy);
  return old.columns.some((column, index) => hasChanged(column, now.columns[index]))
    ? "a column has been altered"
    : undefined;
}

function columnNamed({ columns }: SourceTable, name: string): PostgresColumn {
  return columns.find((column) => column.name === name) as PostgresColumn;
}

function isSameType(one: Pick<ColumnShape, "typeOid" | "typeModifier">, other: typeof one): boolean {
  return one.typeOid === other.typeOid && one.typeModifier === other.typeModifier;
}
