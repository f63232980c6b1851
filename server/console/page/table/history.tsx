import type { Table } from "../data/catalog.ts";
import { capitalized, count, duration, localTime } from "../parts/format.ts";
import { Empty, Loaded } from "../parts/messages.tsx";
import { StatusBadge } from "../parts/status.tsx";
import { useRecords } from "./records.ts";

interface RunRecord {
  readonly job_id: string;
  readonly kind: string;
  readonly status: string;
  readonly started_at: string;
  readonly duration_ms: number | null;
  readonly partitions: string | null;
  readonly rows_read: number | null;
  readonly rows_written: number | null;
  readonly error: string | null;
}

export function Refreshes({ table }: { readonly table: Table }) {
  return (
    <Loaded from={useRecords<RunRecord>(table, "refresh_history", "started_at DESC")}>
      {(runs) =>
        runs.length === 0 ? (
          <Empty title="No refreshes yet">Each load, evolution and full refresh is listed here.</Empty>
        ) : (
          <div class="list scrolled">
            <table>
              <thead>
                <tr>
                  <th>Started</th>
                  <th>Kind</th>
                  <th>Status</th>
                  <th class="number">Took</th>
                  <th class="number">Rows read</th>
                  <th class="number">Rows written</th>
                  <th>Partitions or error</th>
                </tr>
              </thead>
              <tbody>
                {runs.map((run) => (
                  <tr key={run.job_id}>
                    <td class="unbroken">{localTime(run.started_at)}</td>
                    <td>{capitalized(run.kind)}</td>
                    <td>
                      <StatusBadge status={run.status} />
                    </td>
                    <td class="number">{duration(run.duration_ms)}</td>
                    <td class="number">{count(run.rows_read)}</td>
                    <td class="number">{count(run.rows_written)}</td>
                    <td>
                      {run.error ?? (
                        <span class="clipped" title={run.partitions ?? ""}>
                          {run.partitions}
                        </span>
                      )}
                    </td>
                  </tr>
                ))}
              </tbody>
            </table>
          </div>
        )
      }
    </Loaded>
  );
}
