/** Rows that come in a format of Postgres's COPY. They are an upload like any other. */
import { didYouMean, UserError } from "../../../core/errors.ts";
import type { CopyFormat } from "../../../core/formats/postgres/copy-format.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
import type { StatementContext } from "../context/context.ts";
import { requireObject } from "../context/names.ts";
import { uploadRows, writableTable } from "./write.ts";

export interface CopyTarget {
  readonly columnCount: number;
  /** Adds all the rows or none, and returns how many. It takes the body for itself. */
  load(body: Uint8Array, format: CopyFormat): Promise<number>;
}

/** The table and the grants are checked again when the rows have come, which may take long. */
export function copyTarget(
  newContext: () => StatementContext,
  name: Name,
  named: readonly string[] | null,
): CopyTarget {
  const columns = named ?? targetOf(newContext(), name, null).layout.fields.map((field) => field.name);
  targetOf(newContext(), name, columns);
  return {
    columnCount: columns.length,
    load(body, format) {
      const context = newContext();
      const upload = { body, contentType: { format, columns }, ...semanticsOf(context.settings) };
      return uploadRows(context, targetOf(context, name, columns), upload, { isHandedOver: true });
    },
  };
}

function targetOf(context: StatementContext, name: Name, columns: readonly string[] | null): StoredTable {
  const object = requireObject(context, name);
  context.access.require("INSERT", object);
  const table = writableTable(object, name);
  const names = table.layout.fields.map((field) => field.name);
  for (const [index, column] of (columns ?? []).entries()) {
    if (!names.includes(column)) {
      const message = `The table '${table.name[2]}' stores no column '${column}'.${didYouMean(column, names)}`;
      throw new UserError(message, name.span, { condition: "unknownColumn" });
    }
    if (columns?.indexOf(column) !== index) throw new UserError(`The column '${column}' is named twice.`, name.span);
  }
  const missing = table.layout.fields.find((field) => !field.type.nullable && columns?.includes(field.name) === false);
  if (!missing) return table;
  throw new UserError(`The column '${missing.name}' is NOT NULL, so it cannot be left out.`, name.span, {
    condition: "notNull",
  });
}
