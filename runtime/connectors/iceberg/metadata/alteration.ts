/** ALTER TABLE. It rewrites no row, so it allows only what lets the existing files be read as the new columns. */
import { UserError } from "../../../../core/errors.ts";
import { sameType, typeName } from "../../../../core/types/sql-type.ts";
import type { Alteration, AlteredColumn } from "../../lake/contract/table.ts";
import { evolvedField, propertyUpdates, schemaChange, versionUpdates } from "./evolution.ts";
import { fieldOf, pathTo } from "./fields.ts";
import { currentSchemaOf, defaultSpecOf, type FieldJson, type Metadata } from "./json.ts";
import type { Update } from "./updates.ts";

export function altering(metadata: Metadata, { columns, properties, removed }: Alteration): Update[] {
  const { fields: old, "identifier-field-ids": identifiers = [] } = currentSchemaOf(metadata);
  let lastId = metadata["last-column-id"];
  const fields =
    columns?.map((column) =>
      alteredField(
        column,
        old.find(({ id }) => id === column.fieldId),
        () => ++lastId,
      ),
    ) ?? old;
  const needed = [...identifiers, ...defaultSpecOf(metadata).fields.map((field) => field["source-id"])];
  const lost = needed
    .map((id) => pathTo(metadata, id)?.[0])
    .find((top) => top && old.includes(top) && !fields.some(({ id }) => id === top.id));
  if (lost)
    throw new UserError(`The column '${lost.name}' identifies or partitions the table's rows, and cannot be dropped.`);
  return [
    ...versionUpdates(metadata, properties, fields),
    ...schemaChange(metadata, fields, identifiers, lastId),
    ...propertyUpdates(metadata, properties),
    ...(removed.length > 0 ? [{ action: "remove-properties", removals: removed } as const] : []),
  ];
}

function alteredField(
  { name, type, comment }: AlteredColumn,
  before: FieldJson | undefined,
  newId: () => number,
): FieldJson {
  if (!type.nullable && !before?.required) {
    throw new UserError(`The column '${name}' cannot be NOT NULL, as the table's rows may have no value for it.`);
  }
  const held = before && fieldOf(before, name).type;
  const field = before && held && sameType(held, type) ? before : evolvedField(name, type, before, newId, name);
  if (held && field.id !== before.id) {
    throw new UserError(`Iceberg cannot change the column '${name}' from ${typeName(held)} to ${typeName(type)}.`);
  }
  return { ...before, ...field, name, required: !type.nullable, doc: comment };
}
