import { useMemo, useRef } from "preact/hooks";
import { errorOf, kindOf, statusOf, type Table } from "../data/catalog.ts";
import { tableHref } from "../data/names.ts";
import { compact } from "../parts/format.ts";
import { Icon, iconOf } from "../parts/icon.tsx";
import { LagMeter, StatusBadge } from "../parts/status.tsx";
import { TableName } from "../parts/table-name.tsx";
import { useWidth } from "../parts/width.ts";
import { type Box, layOut } from "./layout.ts";

/** A wider graph scrolls, rather than become too small to read. */
const LEAST_ZOOM = 0.7;

export function PipelineGraph({ tables }: { readonly tables: readonly Table[] }) {
  const frame = useRef<HTMLElement>(null);
  const room = useWidth(frame);
  const shape = JSON.stringify(tables.map(({ id, health, sourceIds }) => [id, Boolean(health), sourceIds]));
  const { width, height, boxes, edges } = useMemo(() => layOut(tables), [shape]);
  const statuses = new Map(tables.map((table) => [table.id, statusOf(table)]));
  const placed = tables.flatMap((table) => {
    const box = boxes.get(table.id);
    return box ? [{ table, box }] : [];
  });
  // Tab then follows the flow.
  placed.sort((a, b) => a.box.left - b.box.left || a.box.top - b.box.top);
  const zoom = Math.min(1, Math.max(LEAST_ZOOM, (room || width) / width));
  return (
    <section ref={frame} class="card graph" aria-label="Graph of the pipeline" data-scrolls="graph">
      <div style={{ width: `${width}px`, height: `${height}px`, zoom }}>
        <svg width={width} height={height} aria-hidden="true">
          <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5" markerHeight="5" orient="auto">
            <path d="M0 0L8 4L0 8z" />
          </marker>
          {edges.map(({ from, to, path }) => (
            <path key={from + to} class="edge" data-status={statuses.get(to)} d={path} marker-end="url(#arrow)" />
          ))}
        </svg>
        {placed.map(({ table, box }) => (
          <TableNode key={table.id} table={table} box={box} />
        ))}
      </div>
    </section>
  );
}

function TableNode({ table, box }: { readonly table: Table; readonly box: Box }) {
  const { name, health, row_count } = table;
  const rows = !health && row_count !== null && `${compact(row_count)} ${row_count === 1 ? "row" : "rows"}`;
  return (
    <a
      class="node"
      href={tableHref(name)}
      data-status={statusOf(table)}
      title={errorOf(table) ?? name.join(".")}
      style={{ left: `${box.left}px`, top: `${box.top}px`, width: `${box.width}px`, height: `${box.height}px` }}
    >
      <div class="node-name">
        <Icon name={iconOf(table)} />
        <TableName name={name} />
      </div>
      <div class="node-facts">
        <span class="clipped">{[kindOf(table), rows].filter(Boolean).join(" · ")}</span>
        <StatusBadge status={statusOf(table)} />
      </div>
      {health && <LagMeter health={health} />}
    </a>
  );
}
