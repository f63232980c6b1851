import type { Field } from "../types/sql-type.ts";

/** A table's declared shape, as the catalog keeps it. Expressions are SQL text, bound again at each use. */
export interface TableSchema {
  readonly columns: readonly TableColumn[];
  readonly primaryKey?: { readonly name: string; readonly columns: readonly string[] };
  readonly watermark?: { readonly column: string; readonly expression: string };
}

export type TableColumn = Field & { readonly comment?: string } & (
    | { readonly kind: "physical" }
    | { readonly kind: "metadata"; readonly key: string; readonly virtual: boolean }
    | { readonly kind: "computed"; readonly expression: string }
  );

export function physicalFields(schema: TableSchema): Field[] {
  return schema.columns.filter((column) => column.kind === "physical").map(({ name, type }) => ({ name, type }));
}
