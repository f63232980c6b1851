/** Which of a table's fields a plan's columns are. A follower remembers that, so a rename upstream does not disturb it. */
import { UserError } from "../../../../core/errors.ts";
import { isWidening } from "../../../../core/functions/operators/keeping.ts";
import type { Relation } from "../../../../core/plan/nodes/relation.ts";
import { childTypes } from "../../../../core/types/coercion.ts";
import { bareTypeName, type Field, isNested, quoteName, sameType } from "../../../../core/types/sql-type.ts";
import { SourceReplacedError } from "../../../system/errors.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import type { LakeField, LakeSchema } from "../contract/schema.ts";

/** By the path of a column or a member, as the plan names it. */
export type FieldIds = Record<string, number>;

export const ADVICE = "Redefine what reads it.";

/** The columns, with their own names and types and the ids of the present fields. It adds to `known`. */
export function bindFields(
  { name: table, schema }: ConnectorTable,
  columns: readonly Field[],
  present: readonly LakeField[],
  known: FieldIds,
): LakeField[] {
  const renamedOf = (name: string): LakeField | undefined => {
    const declared = schema.columns.find((column) => column.name === name);
    const field = present.find(({ id }) => declared?.kind === "physical" && id === declared.fieldId);
    return schema.columns.some((column) => column.name === field?.name) ? undefined : field;
  };
  const find = (name: string, siblings: readonly LakeField[], path: string): LakeField => {
    const named = siblings.find((field) => field.name === name) ?? (siblings === present ? renamedOf(name) : undefined);
    const found = Object.hasOwn(known, path) ? siblings.find(({ id }) => id === known[path]) : named;
    if (!found && named) throw new SourceReplacedError(`The column ${path} of '${table}' was dropped and added again.`);
    if (!found) throw new UserError(`The table '${table}' no longer has the column ${path}. ${ADVICE}`);
    known[path] = found.id;
    return found;
  };
  const bind = ({ name, type }: Field, found: LakeField, path: string): LakeField => {
    const isAlike = isNested(type)
      ? type.kind === found.type.kind
      : isWidening(type, found.type) || isWidening(found.type, type);
    if (!isAlike) {
      const change = `from ${bareTypeName(type)} to ${bareTypeName(found.type)}`;
      throw new UserError(`The column ${path} of '${table}' has changed ${change}. ${ADVICE}`);
    }
    const parts = found.children ?? [];
    const children =
      type.kind === "ROW"
        ? type.fields.map((member) => within(member, parts, `${path}.`))
        : childTypes(type).flatMap((part, at) =>
            parts[at] ? bind({ name, type: part }, parts[at], `${path}.${at}`) : [],
          );
    const presentType = isNested(type) || sameType(type, found.type) ? undefined : found.type;
    return { id: found.id, name, type, children, initialDefault: found.initialDefault, presentType };
  };
  const within = (field: Field, siblings: readonly LakeField[], prefix: string): LakeField => {
    const path = prefix + quoteName(field.name);
    return bind(field, find(field.name, siblings, path), path);
  };
  return columns.map((column) => within(column, present, ""));
}

/** For a plan that relies on the table's key. */
export function checkKey(
  table: ConnectorTable,
  { key, columns }: Relation,
  present: LakeSchema,
  known: FieldIds,
): void {
  const planned = bindFields(
    table,
    key.map((column) => columns[column]),
    present.fields,
    known,
  ).map(({ id }) => id);
  const isKey = ({ id, name }: LakeField): boolean => present.key.includes(name) === planned.includes(id);
  if (!present.fields.every(isKey)) throw new UserError(`The primary key of '${table.name}' has changed. ${ADVICE}`);
}
