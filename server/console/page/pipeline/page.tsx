import { byTrouble, errorOf, isOnFlink, kindOf, statusOf, type Table } from "../data/catalog.ts";
import { tableHref } from "../data/names.ts";
import { openInEditor } from "../editor/draft.ts";
import { EXAMPLE } from "../editor/example.ts";
import { bytes, count, localTime } from "../parts/format.ts";
import { Empty } from "../parts/messages.tsx";
import { LagMeter, StatusBadge } from "../parts/status.tsx";
import { TableName } from "../parts/table-name.tsx";
import { Tile } from "../parts/tiles.tsx";
import { PipelineGraph } from "./graph.tsx";

export function PipelinePage({ tables }: { readonly tables: readonly Table[] }) {
  return (
    <>
      <header>
        <h1>Pipeline</h1>
      </header>
      {tables.length > 0 ? (
        <>
          <Summary tables={tables} />
          <PipelineGraph tables={tables} />
          <KeptTables tables={tables} />
        </>
      ) : (
        <Welcome />
      )}
    </>
  );
}

function Welcome() {
  return (
    <div class="card">
      <Empty title="No tables yet">
        <p>
          A materialized table is a query that mtbin keeps fresh. Define one, and it appears here with all that it
          reads. You can also drop a CSV, JSON or Parquet file here, to make a table of it.
        </p>
        <button type="button" class="primary" onClick={() => openInEditor(EXAMPLE)}>
          Start with an example
        </button>
      </Empty>
    </div>
  );
}

function Summary({ tables }: { readonly tables: readonly Table[] }) {
  const healths = tables.flatMap(({ health }) => health ?? []);
  const statuses = tables.flatMap((table) => statusOf(table) ?? []);
  const [running, failed, degraded] = ["RUNNING", "FAILED", "DEGRADED"].map(
    (status) => statuses.filter((one) => one === status).length,
  );
  return (
    <dl class="tiles">
      <Tile label="Running">
        {running} of {statuses.length}
      </Tile>
      <Tile label="Behind or retrying" status={degraded > 0 ? "DEGRADED" : undefined}>
        {degraded}
      </Tile>
      <Tile label="Failed" status={failed > 0 ? "FAILED" : undefined}>
        {failed}
      </Tile>
      <Tile label="Rows stored">{count(tables.reduce((sum, { row_count }) => sum + (row_count ?? 0), 0))}</Tile>
      <Tile label="State">{bytes(healths.reduce((sum, { state_bytes }) => sum + state_bytes, 0))}</Tile>
    </dl>
  );
}

/** Every table that a job keeps: by its definition, by an INSERT or from Postgres. Those in trouble come first. */
function KeptTables({ tables }: { readonly tables: readonly Table[] }) {
  const listed = tables.filter(statusOf).sort((a, b) => byTrouble(statusOf(a), statusOf(b)));
  if (listed.length === 0) {
    return (
      <div class="card">
        <Empty title="No materialized tables yet">
          Write <code>CREATE MATERIALIZED TABLE name AS SELECT …</code> in the <a href="#/sql">SQL editor</a>.
        </Empty>
      </div>
    );
  }
  return (
    <div class="card list kept" data-scrolls="list">
      <table>
        <thead>
          <tr>
            <th>Table</th>
            <th>Status</th>
            <th>Refresh</th>
            <th>Definition</th>
            <th>Lag against freshness</th>
            <th class="number">Rows</th>
            <th class="number">State</th>
          </tr>
        </thead>
        <tbody>
          {listed.map((table) => (
            <KeptTable key={table.id} table={table} />
          ))}
        </tbody>
      </table>
    </div>
  );
}

function KeptTable({ table }: { readonly table: Table }) {
  const { name, health, inserts, row_count } = table;
  const error = errorOf(table);
  const hasState = health?.refresh_mode === "CONTINUOUS" && !isOnFlink(health);
  return (
    <tr>
      <td>
        <a href={tableHref(name)}>
          <TableName name={name} />
        </a>
        {error && (
          <small class="cause" title={error}>
            {error}
          </small>
        )}
      </td>
      <td>
        <StatusBadge status={statusOf(table)} />
      </td>
      <td>{inserts.length > 0 ? "INSERT job" : kindOf(table)}</td>
      <td>
        {health && <a href={tableHref(name, "definition")}>Version {health.definition_version}</a>}
        {health?.defined_at && <small class="defined">{localTime(health.defined_at)}</small>}
      </td>
      <td>{health && <LagMeter health={health} />}</td>
      <td class="number">{count(row_count)}</td>
      <td class="number">{bytes(hasState ? health.state_bytes : null)}</td>
    </tr>
  );
}
