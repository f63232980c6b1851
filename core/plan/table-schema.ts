import type { Field } from "../types/sql-type.ts";

/** A table's declared shape, as the catalog keeps it. Expressions are SQL text, bound again at each use. */
export interface TableSchema {
  readonly columns: readonly TableColumn[];
  readonly primaryKey?: { readonly name: string; readonly columns: readonly string[] };
  readonly watermark?: { readonly column: string; readonly expression: string };
}

export type TableColumn = Field & {
  readonly comment?: string;
} /** The id is that by which a lake knows the column, whatever it is renamed to. */ & (
    | {
        readonly kind: "physical";
        readonly fieldId?: number;
        /** Set if it was declared as metadata of a source whose rows mtbin stores. */
        readonly metadataKey?: string;
      }
    | { readonly kind: "metadata"; readonly key: string; readonly virtual: boolean }
    | { readonly kind: "computed"; readonly expression: string }
  );

export function physicalFields(schema: TableSchema): Field[] {
  return schema.columns.filter((column) => column.kind === "physical").map(({ name, type }) => ({ name, type }));
}

/** The columns of the PRIMARY KEY that a record holds itself. Those of a connector's table may also be metadata. */
export function physicalKey({ columns, primaryKey }: TableSchema): string[] | undefined {
  return primaryKey?.columns.filter((name) =>
    columns.some((column) => column.name === name && column.kind === "physical"),
  );
}
