import type { Table } from "../data/catalog.ts";
import { bytes, count, duration } from "../parts/format.ts";
import { Loaded } from "../parts/messages.tsx";
import { useRecords } from "./records.ts";

interface OperatorRecord {
  readonly operator_id: number;
  readonly parent_id: number | null;
  readonly operator: string;
  readonly details: string;
  readonly state: string | null;
  readonly state_rows: number | null;
  readonly state_bytes: number | null;
  readonly state_disk_bytes: number | null;
  readonly runs_on: string | null;
  readonly rows_out: number | null;
  readonly busy_ms: number | null;
}

export function Plan({ table }: { readonly table: Table }) {
  const polled = useRecords<OperatorRecord>(table, "operators", "operator_id");
  const isFull = table.health?.refresh_mode === "FULL";
  return (
    <Loaded from={polled}>
      {(operators) => {
        const totalBytes = operators.reduce((sum, { state_bytes }) => sum + (state_bytes ?? 0), 0);
        const depthOf = ({ parent_id }: OperatorRecord): number =>
          parent_id === null ? 0 : 1 + depthOf(operators[parent_id - 1]);
        return (
          <div class="list plan">
            <table>
              <thead>
                <tr>
                  <th>Operator, above its inputs</th>
                  <th>{isFull ? "Runs on" : "Keeps"}</th>
                  {!isFull && <th class="number">State rows</th>}
                  {!isFull && <th class="number">State size</th>}
                  {!isFull && <th class="number">On disk</th>}
                  {!isFull && <th class="number">Rows out</th>}
                  {!isFull && <th class="number">Time</th>}
                </tr>
              </thead>
              <tbody>
                {operators.map((one) => (
                  <tr key={one.operator_id}>
                    <td>
                      <div class="operator" style={{ "--depth": depthOf(one) }} data-is-input={one.parent_id !== null}>
                        <strong>{one.operator}</strong> <code>{one.details}</code>
                      </div>
                    </td>
                    <td>{one.runs_on ?? one.state}</td>
                    {!isFull && <td class="number">{one.state && count(one.state_rows)}</td>}
                    {!isFull && (
                      <td class="number">
                        {one.state && bytes(one.state_bytes)}
                        {one.state_bytes !== null && totalBytes > 0 && (
                          <div class="meter-track">
                            <div style={{ width: `${(100 * one.state_bytes) / totalBytes}%` }} />
                          </div>
                        )}
                      </td>
                    )}
                    {!isFull && <td class="number">{one.state && bytes(one.state_disk_bytes)}</td>}
                    {!isFull && <td class="number">{count(one.rows_out)}</td>}
                    {!isFull && <td class="number">{duration(one.busy_ms)}</td>}
                  </tr>
                ))}
              </tbody>
            </table>
          </div>
        );
      }}
    </Loaded>
  );
}
