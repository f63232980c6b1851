/**
 * A slot hears of no DDL. So a table's **shape** is recorded with its snapshot, and is compared with Postgres's catalog
 * now and then. It holds all that can change the table's rows without a word in the stream.
 */

import { bareTypeName, quoteName } from "../../../core/types/sql-type.ts";
import type { PostgresColumn } from "../database/postgres-catalog.ts";
import { type Declaration, stillHolds } from "./fitness.ts";
import { type Leaf, type SourceTable, sourceNameOf } from "./source-tables.ts";

export interface Shape extends Pick<SourceTable, "oid" | "kind" | "publishedAs"> {
  /** Those that are followed, in their declared order. */
  readonly columns: readonly ColumnShape[];
  readonly lost: readonly LostColumn[];
  readonly leaves: readonly Pick<Leaf, "oid" | "attachedBy" | "file">[];
}

interface ColumnShape
  extends Pick<PostgresColumn, "name" | "number" | "typeOid" | "typeModifier" | "typeName" | "labels"> {
  readonly alteredBy: string;
}

/** A declared column as it was before it was dropped or retyped. The table goes on without it, and whatever reads it fails. */
export interface LostColumn extends ColumnShape {
  readonly error: string;
}

export function withoutColumns(declared: Declaration, lost: readonly LostColumn[]): Declaration {
  return { ...declared, fields: declared.fields.filter((field) => !lost.some(({ name }) => name === field.name)) };
}

/** The source must fit the declaration, which lacks the lost columns. */
export function shapeOf({ fields }: Declaration, lost: readonly LostColumn[], source: SourceTable): Shape {
  const columns = fields.map(({ name }) => {
    const { number, typeOid, typeModifier, typeName, labels } = columnNamed(source, name) as PostgresColumn;
    return { name, number, typeOid, typeModifier, typeName, labels, alteredBy: source.alteredBy[number] };
  });
  const leaves = source.leaves.map(({ oid, attachedBy, file }) => ({ oid, attachedBy, file }));
  return { oid: source.oid, kind: source.kind, publishedAs: source.publishedAs, columns, lost, leaves };
}

/** The declared columns that have been dropped, or given a type that the declared one does not hold. */
export function lostColumns({ fields }: Declaration, shape: Shape, source: SourceTable): LostColumn[] {
  const known = new Map([...shape.columns, ...shape.lost].map((column) => [column.name, column]));
  return fields.flatMap((field) => {
    const [before, now] = [known.get(field.name), columnNamed(source, field.name)];
    if (!before || (now && (isSameType(now, before) || stillHolds(field, now)))) return [];
    const problem = now
      ? `has changed from ${before.typeName} to ${now.typeName} in Postgres, and is ${bareTypeName(field.type)} here. Change it with ALTER TABLE … MODIFY.`
      : "has been dropped or renamed in Postgres. To go on without it, drop it here with ALTER TABLE.";
    return { ...before, error: `The column ${quoteName(field.name)} of ${sourceNameOf(source)} ${problem}` };
  });
}

/** Why the rows that were taken under the old shape may no longer be the source's. A new partition is not judged here. */
export function whyOutdated(old: Shape, now: Shape, { isPublishedViaRoot }: SourceTable): string | undefined {
  if (old.oid !== now.oid) return "it has been created again";
  const namesOf = ({ columns }: Shape): string[] => columns.map(({ name }) => name);
  if (!Bun.deepEquals(namesOf(old), namesOf(now))) return "a column has gone or come back";
  if (old.publishedAs !== now.publishedAs) return "it has been out of the publication";
  const leaves = new Map(now.leaves.map((leaf) => [leaf.oid, leaf]));
  if (old.leaves.some(({ oid, attachedBy }) => leaves.get(oid)?.attachedBy !== attachedBy))
    return "it has lost a partition";
  const isRewritten = old.leaves.some(({ oid, file }) => leaves.get(oid)?.file !== file);
  if (isRewritten && isPublishedViaRoot && now.kind === "p") return "a partition may have been emptied";
  // ALTER COLUMN … TYPE … USING can change every value, and keep the type. So can renaming a label of an enum.
  const hasChanged = (before: ColumnShape, after: ColumnShape): boolean =>
    before.number !== after.number ||
    before.typeOid !== after.typeOid ||
    Object.entries(before.labels ?? {}).some(([oid, label]) => after.labels?.[oid] !== label) ||
    (isRewritten && before.alteredBy !== after.alteredBy);
  return old.columns.some((column, index) => hasChanged(column, now.columns[index]))
    ? "a column has been altered"
    : undefined;
}

function columnNamed({ columns }: SourceTable, name: string): PostgresColumn | undefined {
  return columns.find((column) => column.name === name);
}

function isSameType(one: Pick<ColumnShape, "typeOid" | "typeModifier">, other: typeof one): boolean {
  return one.typeOid === other.typeOid && one.typeModifier === other.typeModifier;
}
