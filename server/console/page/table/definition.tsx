import { runSql } from "../data/api.ts";
import type { Table } from "../data/catalog.ts";
import { usePolled } from "../data/polling.ts";
import { SqlText } from "../editor/sql-text.tsx";
import { cellText, localTime } from "../parts/format.ts";
import { Loaded } from "../parts/messages.tsx";
import { useRecords } from "./records.ts";

interface ColumnRecord {
  readonly column_name: string;
  readonly data_type: string;
  readonly is_nullable: "YES" | "NO";
}

interface DefinitionRecord {
  readonly definition_version: number;
  readonly created_at: string;
  readonly definition: string;
}

export function Columns({ table }: { readonly table: Table }) {
  return (
    <Loaded from={useRecords<ColumnRecord>(table, "columns", "ordinal_position")}>
      {(columns) => (
        <div class="list">
          <table>
            <thead>
              <tr>
                <th>Column</th>
                <th>Type</th>
              </tr>
            </thead>
            <tbody>
              {columns.map(({ column_name, data_type, is_nullable }) => (
                <tr key={column_name}>
                  <td>{column_name}</td>
                  <td>
                    <code>{is_nullable === "YES" ? data_type : `${data_type} NOT NULL`}</code>
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
    </Loaded>
  );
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

/** Of a materialized table, newest first. */
export function Definitions({ table }: { readonly table: Table }) {
  return (
    <Loaded from={useRecords<DefinitionRecord>(table, "definition_history", "definition_version DESC")}>
      {(versions) =>
        versions.map(({ definition_version: version, created_at, definition }) => {
          const isCurrent = version === table.health?.definition_version;
          return (
            <details key={version} class="version" open={isCurrent}>
              <summary>
                <strong>Version {version}</strong> <span class="muted">{localTime(created_at)}</span>{" "}
                {isCurrent && (
                  <span class="badge" data-status="RUNNING">
                    Current
                  </span>
                )}
              </summary>
              <SqlText text={definition} />
            </details>
          );
        })
      }
    </Loaded>
  );
}
