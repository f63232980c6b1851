import type { ComponentChildren } from "preact";
import { errorOf, type Health, isOnFlink, kindOf, statusOf, type Table } from "../catalog.ts";
import { bytes, count, duration, localTime, NONE } from "../format.ts";
import { namespaceOf, tableHref } from "../names.ts";
import { Icon, iconOf } from "../parts/icon.tsx";
import { Notice } from "../parts/messages.tsx";
import { freshnessMs, StatusBadge } from "../parts/status.tsx";
import { Tile } from "../parts/tiles.tsx";
import type { Theme } from "../theme.ts";
import { useActions } from "./actions.tsx";
import { Activity } from "./activity.tsx";
import { Columns, Definition, Definitions } from "./definition.tsx";
import { Refreshes, SkippedRecords } from "./history.tsx";
import { Plan } from "./plan.tsx";
import { TableRows } from "./rows.tsx";

interface TablePageProps {
  readonly table: Table;
  readonly tables: readonly Table[];
  readonly tab: string | undefined;
  readonly theme: Theme;
  /** After a statement has changed the table. */
  readonly onChange: () => void;
}

export function TablePage({ table, tables, tab, theme, onChange }: TablePageProps) {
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
            <span class="clipped">{name[2]}</span> <StatusBadge status={status} />
          </h1>
          <p class="facts">
            <span>
              <Icon name={iconOf(table)} /> {kindOf(table)}
            </span>
            {health && <FlinkLink health={health} />}
            {namespaceOf(name) && <span>In {namespaceOf(name)}</span>}
            {health && <span>Version {health.definition_version}</span>}
            <Neighbours label="Reads" tables={tables.filter(({ id }) => table.sourceIds.includes(id))} />
            <Neighbours label="Feeds" tables={tables.filter(({ sourceIds }) => sourceIds.includes(table.id))} />
          </p>
          {table.comment && <p class="muted">{table.comment}</p>}
        </div>
        {buttons}
      </header>
      {outcome}
      {error && (
        <Notice tone={status === "FAILED" ? "error" : "warning"} title="Last error">
          {error}
        </Notice>
      )}
      {health && <Figures health={health} rowCount={table.row_count} />}
      {(health ? !isOnFlink(health) : table.inserts.length > 0) && <Activity table={table} theme={theme} />}
      <div class="card">
        <nav class="tabs" aria-label="About this table">
          {tabs.map(({ id, title }) => (
            <a key={id} href={tableHref(name, id)} aria-current={id === open.id ? "page" : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <open.Panel key={open.id} table={table} />
      </div>
    </>
  );
}

interface Tab {
  readonly id: string;
  readonly title: string;
  readonly Panel: (props: { readonly table: Table }) => ComponentChildren;
}

function tabsOf({ health }: Table): Tab[] {
  const tabs: (Tab | false | undefined)[] = [
    { id: "rows", title: "Rows", Panel: TableRows },
    { id: "columns", title: "Columns", Panel: Columns },
    health && { id: "plan", title: "Plan", Panel: Plan },
    health && { id: "refreshes", title: "Refreshes", Panel: Refreshes },
    health && { id: "definition", title: "Definitions", Panel: Definitions },
    !health && { id: "definition", title: "Definition", Panel: Definition },
    health && health.skipped_rows > 0 && { id: "skipped", title: "Skipped records", Panel: SkippedRecords },
  ];
  return tabs.flatMap((tab) => tab || []);
}

function Figures({ health, rowCount }: { readonly health: Health; readonly rowCount: number | null }) {
  const { status, lag_ms, load_progress, next_refresh_at } = health;
  return (
    <dl class="tiles">
      <Tile
        label="Lag"
        note={`freshness ${duration(freshnessMs(health))}`}
        status={status === "DEGRADED" ? status : undefined}
      >
        {duration(status === "SUSPENDED" ? null : lag_ms)}
      </Tile>
      <Tile label="Rows" note={load_progress === null ? undefined : `loading, ${Math.floor(load_progress * 100)}%`}>
        {count(rowCount)}
      </Tile>
      {health.refresh_mode === "FULL" ? (
        <Tile label="Next refresh" note={next_refresh_at ? localTime(next_refresh_at).split(" ")[0] : undefined}>
          {next_refresh_at ? localTime(next_refresh_at).split(" ")[1] : NONE}
        </Tile>
      ) : (
        <Tile label="State">{bytes(health.state_bytes)}</Tile>
      )}
      <Tile label="Late rows">{count(health.late_rows)}</Tile>
      <Tile label="Skipped rows">{count(health.skipped_rows)}</Tile>
    </dl>
  );
}

/** The address comes from a table's options, so only one of the web becomes a link. */
function FlinkLink({ health: { engine_job_url: url } }: { readonly health: Health }) {
  if (!url || !/^https?:\/\//i.test(url)) return null;
  return (
    <a href={url} target="_blank" rel="noreferrer">
      Job in Flink <Icon name="outside" />
    </a>
  );
}

function Neighbours({ label, tables }: { readonly label: string; readonly tables: readonly Table[] }) {
  if (tables.length === 0) return null;
  return (
    <span>
      {label}
      {tables.map(({ id, name }) => (
        <a key={id} href={tableHref(name)}>
          {name[2]}
        </a>
      ))}
    </span>
  );
}
