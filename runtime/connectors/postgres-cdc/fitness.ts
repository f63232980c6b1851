/** Whether a table in Postgres can be followed as it is declared. Each problem is a sentence that says how to mend it. */

import { didYouMean } from "../../../core/errors.ts";
import type { DecodeError } from "../../../core/formats/format/decoder.ts";
import { canReadAs, dropsDigits, typeFromPostgres } from "../../../core/formats/postgres/source-types.ts";
import { isWidening } from "../../../core/functions/operators/keeping.ts";
import { bareTypeName, type Field, isString, quoteName, sameType, withNullable } from "../../../core/types/sql-type.ts";
import type { PostgresColumn } from "../database/postgres-catalog.ts";
import { postgresName } from "../database/quoting.ts";
import type { SlotSettings, SourceName } from "./settings.ts";
import { type SourceTable, sourceNameOf } from "./source-tables.ts";

/** A table as it is declared here. */
export interface Declaration extends SourceName {
  readonly fields: readonly Field[];
  /** With none, a change must carry its whole old row. */
  readonly key: readonly string[];
  /** Whether a value that is out of the range of its type is replaced. */
  readonly takesNearest?: boolean;
}

/** A generated column is left out, as logical replication does not send it. */
export function fieldsOfSource({ columns }: SourceTable): Field[] {
  return columns
    .filter(({ isGenerated }) => !isGenerated)
    .map(({ name, type }) => ({ name, type: typeFromPostgres(type) }));
}

/** The key by which its changes name their rows, if it has one. That of a partition need not be unique in its table. */
export function keyOfSource({ kind, leaves, primaryKey, isKeyImmediate }: SourceTable): readonly string[] {
  const identity = kind === "r" ? leaves[0].identity : null;
  return identity !== null && identity !== "full" ? identity : isKeyImmediate ? primaryKey : [];
}

export function problemOf(
  declared: Declaration,
  source: SourceTable | undefined,
  slot: SlotSettings,
): string | undefined {
  const name = sourceNameOf(declared);
  const user = postgresName(slot.address.username);
  if (!source) {
    return `The table ${name} does not exist in the database '${slot.address.database}'. Upper and lower case differ in its name.`;
  }
  if (source.kind !== "r" && source.kind !== "p") {
    return `${name} is no table, and so has no changes. Follow the tables under it, or read it with the connector 'jdbc'.`;
  }
  const unlogged = source.leaves.find(({ isLogged }) => !isLogged);
  if (unlogged)
    return `Postgres logs no changes of ${unlogged.name}. Run there: ALTER TABLE ${unlogged.name} SET LOGGED`;
  if (!source.isSchemaUsable) {
    return `The user ${user} may not use the schema of ${name}. Run there: GRANT USAGE ON SCHEMA ${postgresName(source.schema)} TO ${user}`;
  }
  if (source.hasRowSecurity)
    return `Row security hides rows of ${name} from a snapshot. Run there: ALTER ROLE ${user} BYPASSRLS`;
  if (source.isFiltered) {
    return `The publication '${slot.publication}' has only some rows or columns of ${name}. Name one that has them all.`;
  }
  const ofColumns = declared.fields.map((field) => columnProblem(field, declared, source, user));
  return ofColumns.find((problem) => problem) ?? keyProblem(declared, source);
}

function columnProblem(field: Field, { key }: Declaration, source: SourceTable, user: string): string | undefined {
  const table = sourceNameOf(source);
  const subject = `The column ${quoteName(field.name)}`;
  const column = source.columns.find(({ name }) => name === field.name);
  if (!column) {
    const names = source.columns.map(({ name }) => name);
    return `${subject} does not exist in ${table}, which has: ${names.join(", ")}.${didYouMean(field.name, names)}`;
  }
  if (column.isGenerated)
    return `${subject} of ${table} is generated, and Postgres sends no changes of it. Compute it here with AS.`;
  if (!column.isReadable)
    return `The user ${user} may not read ${table}. Run there: GRANT SELECT ON ${table} TO ${user}`;
  const found = `${subject} of ${table} is ${column.typeName}`;
  const [declared, mend] = [bareTypeName(field.type), `Declare it ${bareTypeName(typeFromPostgres(column.type))}.`];
  if (!canReadAs(column.type, field.type)) return `${found}, which cannot be read as ${declared}. ${mend}`;
  if (!key.includes(field.name) || !dropsDigits(column.type, field.type)) return undefined;
  return `${found}, and as ${declared} two keys could become one. ${mend}`;
}

function keyProblem({ key }: Declaration, source: SourceTable): string | undefined {
  const isOurs = (columns: readonly string[]): boolean => new Set(columns).symmetricDifference(new Set(key)).size === 0;
  for (const { name, identity } of source.leaves) {
    const mend = `ALTER TABLE ${name} REPLICA IDENTITY FULL`;
    if (identity === null) {
      return `${name} has no key by which Postgres could name a row that changes. Give it a primary key, or run there: ${mend}`;
    }
    if (identity !== "full" && !isOurs(identity)) {
      const columns = identity.map(quoteName).join(", ");
      return `Postgres names the changed rows of ${name} by (${columns}). Declare those columns as the PRIMARY KEY, or run there: ${mend}`;
    }
  }
  if (key.length === 0 || source.isKeyImmediate) return undefined;
  return `The key of ${sourceNameOf(source)} is DEFERRABLE, so two rows can have it at once. Declare no PRIMARY KEY here.`;
}

/** For a value that its declared column cannot hold. */
export function badValue(source: SourceName, error: DecodeError): string {
  return `Cannot follow ${sourceNameOf(source)}: ${error.message}`;
}

/** Whether the declared type still holds every value of a column whose type has changed. */
export function stillHolds({ type }: Field, column: PostgresColumn): boolean {
  const own = withNullable(typeFromPostgres(column.type), type.nullable);
  return isString(type) ? isString(own) : sameType(own, type) || isWidening(own, type);
}
