import type { ComponentChildren } from "preact";
import { errorOf, isOnFlink, keeperOf, kindOf, statusOf, type Table } from "../data/catalog.ts";
import { tableHref } from "../data/names.ts";
import { Icon, iconOf } from "../parts/icon.tsx";
import { Notice } from "../parts/messages.tsx";
import { StatusBadge } from "../parts/status.tsx";
import { TableName } from "../parts/table-name.tsx";
import { useActions } from "./actions.tsx";
import { Activity } from "./activity.tsx";
import { Columns, Definition } from "./definition.tsx";
import { Figures } from "./figures.tsx";
import { Refreshes } from "./history.tsx";
import { Plan } from "./plan.tsx";
import { TableRows } from "./rows.tsx";
import { SkippedRecords } from "./skipped.tsx";
import { Versions } from "./versions.tsx";

interface TablePageProps {
  readonly table: Table;
  readonly tables: readonly Table[];
  readonly tab: string | undefined;
  /** After a statement has changed the table. */
  readonly onChange: () => void;
}

export function TablePage({ table, tables, tab, onChange }: TablePageProps) {
  const { name, health } = table;
  const { buttons, outcome } = useActions(table, onChange);
  const tabs = tabsOf(table);
  const open = tabs.find(({ id }) => id === tab) ?? tabs[0];
  const [status, error] = [statusOf(table), errorOf(table)];
  return (
    <>
      <header>
        <div>
          <h1>
            <TableName name={name} /> <StatusBadge status={status} />
          </h1>
          <p class="facts">
            <span>
              <Icon name={iconOf(table)} /> {kindOf(table)}
            </span>
            {health && <span>Version {health.definition_version}</span>}
            {/* In UTC it reads as a TIMESTAMP column does. */}
            {health?.watermark && <span>Watermark {health.watermark} UTC</span>}
            <Neighbours label="Reads" tables={tables.filter(({ id }) => table.sourceIds.includes(id))} />
            <Neighbours label="Feeds" tables={tables.filter(({ sourceIds }) => sourceIds.includes(table.id))} />
          </p>
          {table.comment && <p class="muted">{table.comment}</p>}
        </div>
        {buttons}
      </header>
      {outcome}
      {error && (
        <Notice
          tone={status === "FAILED" ? "error" : "warning"}
          title={keeperOf(table)?.last_error ? "Last error" : "Behind"}
        >
          {error}
        </Notice>
      )}
      {health && <Figures health={health} rowCount={table.row_count} />}
      {(health ? !isOnFlink(health) : table.inserts.length > 0) && <Activity table={table} />}
      <div class="card">
        <nav class="tabs" aria-label="About this table">
          {tabs.map(({ id, title }) => (
            <a key={id} href={tableHref(name, id)} aria-current={id === open.id ? "page" : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <open.Panel key={open.id} table={table} onChange={onChange} />
      </div>
    </>
  );
}

interface Tab {
  readonly id: string;
  readonly title: string;
  readonly Panel: (props: Pick<TablePageProps, "table" | "onChange">) => ComponentChildren;
}

function tabsOf({ health, inserts }: Table): Tab[] {
  const hasLeftOut = (health ? [health] : inserts).some((job) => job.skipped_rows + job.late_rows > 0);
  const tabs: (Tab | false | undefined)[] = [
    { id: "rows", title: "Rows", Panel: TableRows },
    { id: "columns", title: "Columns", Panel: Columns },
    health && !isOnFlink(health) && { id: "plan", title: "Plan", Panel: Plan },
    health && { id: "refreshes", title: "Refreshes", Panel: Refreshes },
    health && { id: "definition", title: "Definitions", Panel: Versions },
    !health && { id: "definition", title: "Definition", Panel: Definition },
    hasLeftOut && { id: "skipped", title: "Skipped records", Panel: SkippedRecords },
  ];
  return tabs.flatMap((tab) => tab || []);
}

function Neighbours({ label, tables }: { readonly label: string; readonly tables: readonly Table[] }) {
  if (tables.length === 0) return null;
  return (
    <span>
      {label}
      {tables.map(({ id, name }) => (
        <a key={id} href={tableHref(name)}>
          <TableName name={name} />
        </a>
      ))}
    </span>
  );
}
