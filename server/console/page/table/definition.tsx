import { type Column, runSql } from "../data/api.ts";
import type { Table } from "../data/catalog.ts";
import { usePolled } from "../data/polling.ts";
import { SqlText } from "../editor/sql-text.tsx";
import { ColumnList } from "../parts/columns.tsx";
import { cellText } from "../parts/format.ts";
import { Loaded } from "../parts/messages.tsx";
import { useRecords } from "./records.ts";

interface ColumnRecord {
  readonly column_name: string;
  readonly data_type: string;
  readonly is_nullable: "YES" | "NO";
}

export function Columns({ table }: { readonly table: Table }) {
  return (
    <Loaded from={useRecords<ColumnRecord>(table, "columns", "ordinal_position")}>
      {(columns) => <ColumnList columns={columns.map(columnOf)} />}
    </Loaded>
  );
}

function columnOf({ column_name, data_type, is_nullable }: ColumnRecord): Column {
  return { name: column_name, type: is_nullable === "YES" ? data_type : `${data_type} NOT NULL` };
}

/** Of a plain table or a view. */
export function Definition({ table }: { readonly table: Table }) {
  const sql = `SHOW CREATE ${table.table_type === "VIEW" ? "VIEW" : "TABLE"} ${table.id}`;
  return (
    <Loaded from={usePolled((signal) => runSql({ sql }, signal), [sql])}>
      {([{ rows }]) => <SqlText text={cellText(rows[0][0])} />}
    </Loaded>
  );
}
