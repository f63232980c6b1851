import { errorOf, isOnFlink, kindOf, statusOf, type Table } from "../data/catalog.ts";
import { namespaceOf, tableHref } from "../data/names.ts";
import { openInEditor } from "../editor/draft.ts";
import { EXAMPLE } from "../editor/example.ts";
import { bytes, count } from "../parts/format.ts";
import { Empty } from "../parts/messages.tsx";
import { LagMeter, StatusBadge } from "../parts/status.tsx";
import { Tile } from "../parts/tiles.tsx";
import { PipelineGraph } from "./graph.tsx";

const TROUBLES = ["FAILED", "DEGRADED"];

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
          <MaterializedTables tables={tables} />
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
          reads.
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
  const running = healths.filter(({ status }) => status === "RUNNING").length;
  const [failed, degraded] = TROUBLES.map((status) => tables.filter((table) => statusOf(table) === status).length);
  return (
    <dl class="tiles">
      <Tile label="Running">
        {running} of {healths.length}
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

/** Those in trouble come first. */
function MaterializedTables({ tables }: { readonly tables: readonly Table[] }) {
  const rank = (status: string): number => (TROUBLES.includes(status) ? TROUBLES.indexOf(status) : TROUBLES.length);
  const listed = tables.flatMap((table) => (table.health ? [{ table, health: table.health }] : []));
  listed.sort((a, b) => rank(a.health.status) - rank(b.health.status));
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
    <div class="card list">
      <table>
        <thead>
          <tr>
            <th>Materialized table</th>
            <th>Status</th>
            <th>Refresh</th>
            <th>Lag against freshness</th>
            <th class="number">Rows</th>
            <th class="number">State</th>
          </tr>
        </thead>
        <tbody>
          {listed.map(({ table, health }) => (
            <tr key={table.id}>
              <td>
                <a href={tableHref(table.name)}>{table.name[2]}</a> <span class="muted">{namespaceOf(table.name)}</span>
                {errorOf(table) && (
                  <small class="clipped cause" title={errorOf(table)}>
                    {errorOf(table)}
                  </small>
                )}
              </td>
              <td>
                <StatusBadge status={health.status} />
              </td>
              <td>{kindOf(table)}</td>
              <td>
                <LagMeter health={health} />
              </td>
              <td class="number">{count(table.row_count)}</td>
              <td class="number">
                {bytes(health.refresh_mode === "FULL" || isOnFlink(health) ? null : health.state_bytes)}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
