/** Finds a table's fields among the columns of a file, which may have been written before some were renamed, added or retyped. */
import { UserError } from "../../../../core/errors.ts";
import type { NamedColumn } from "../../../../core/formats/parquet/columns.ts";
import { type Field, isNested, quoteName, type SqlType } from "../../../../core/types/sql-type.ts";
import type { LakeField, MappedName } from "../contract/schema.ts";

/** A column as its file has it. Its type is known only if the table's metadata gives it. */
export interface StoredField extends NamedColumn {
  readonly type?: SqlType;
  readonly children?: readonly StoredField[];
}

/**
 * What to ask the file for: the field under the file's names, and nullable, since a row that marks a delete may lack values.
 * Undefined if the file has no such column.
 */
export function storedAs(
  field: LakeField,
  stored: readonly StoredField[],
  mapping: readonly MappedName[] | undefined,
): Field | undefined {
  const { found, mapped } = find(field, stored, mapping);
  if (!found) return undefined;
  const type = isNested(field.type) ? renamed(field, found, mapped) : (found.type ?? field.type);
  return { name: found.name, type: { ...type, nullable: true } };
}

function find(
  { id, name }: LakeField,
  stored: readonly StoredField[],
  mapping: readonly MappedName[] | undefined,
): { found: StoredField | undefined; mapped?: MappedName } {
  if (stored.some((column) => column.id !== undefined)) return { found: stored.find((column) => column.id === id) };
  const mapped = mapping?.find((entry) => entry.id === id);
  const names = mapping ? (mapped?.names ?? []) : [name];
  return { found: stored.find((column) => names.includes(column.name)), mapped };
}

/** The bytes of a nested value hold no names, so a value of this type is one of the field's. */
function renamed({ type, children = [] }: LakeField, stored: StoredField | undefined, mapped?: MappedName): SqlType {
  const part = (index: number, own: SqlType): SqlType => {
    const child = children[index];
    const inner = mapped?.children?.find(({ id }) => id === child?.id);
    return child ? renamed({ ...child, type: own }, stored?.children?.[index], inner) : own;
  };
  switch (type.kind) {
    case "ARRAY":
    case "MULTISET":
      return { ...type, element: part(0, type.element) };
    case "MAP":
      return { ...type, key: part(0, type.key), value: part(1, type.value) };
    case "ROW":
      return { ...type, fields: children.map((child) => member(child, stored?.children ?? [], mapped?.children)) };
    default:
      return type;
  }
}

function member(field: LakeField, stored: readonly StoredField[], mapping?: readonly MappedName[]): Field {
  const { found, mapped } = find(field, stored, mapping);
  if (found) return { name: found.name, type: renamed(field, found, mapped) };
  if ((field.initialDefault ?? null) !== null) {
    throw new UserError(
      `The member ${quoteName(field.name)} of a ROW was added with a default, which is not supported.`,
    );
  }
  // No column has this name, so the member is NULL even if the file has a dropped one of its own name.
  return { name: `\0${field.id}`, type: field.type };
}

interface AvroSchema {
  readonly fields?: readonly { readonly name: string; readonly type: unknown; readonly "field-id"?: number }[];
  readonly items?: unknown;
  readonly values?: unknown;
  readonly logicalType?: string;
}

/** The parts of an Avro type, given as parsed JSON. */
export function avroFields(type: unknown): StoredField[] {
  if (Array.isArray(type)) return type.flatMap(avroFields);
  const { fields, items, values, logicalType } = type as AvroSchema;
  const unnamed = (part: unknown): StoredField => ({ name: "", children: avroFields(part) });
  if (fields) return fields.map((field) => ({ ...unnamed(field.type), name: field.name, id: field["field-id"] }));
  if (items) return logicalType === "map" ? avroFields(items) : [unnamed(items)];
  return values ? [unnamed("string"), unnamed(values)] : [];
}
