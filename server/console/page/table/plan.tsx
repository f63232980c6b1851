/** A table's plan as a profile: what each operator took, gave, spent and keeps. */
import type { Table } from "../data/catalog.ts";
import { bytes, count, duration } from "../parts/format.ts";
import { Loaded } from "../parts/messages.tsx";
import { useRecords } from "./records.ts";

const STATELESS = ["Filter", "Project"];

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
  readonly rows_in: number | null;
  readonly rows_out: number | null;
  readonly busy_ms: number | null;
}

interface Placed extends OperatorRecord {
  readonly depth: number;
  /** The id of the operator whose figures include its own. Undefined if it has not been measured. */
  readonly countedAt: number | undefined;
}

export function Plan({ table }: { readonly table: Table }) {
  const polled = useRecords<OperatorRecord>(table, "operators", "operator_id");
  const isFull = table.health?.refresh_mode === "FULL";
  return <Loaded from={polled}>{(records) => <Profile operators={placed(records)} isFull={isFull} />}</Loaded>;
}

/** Neighbouring filters and projections run as one, and so does each stage of DuckDB. A parent comes before its inputs. */
function placed(records: readonly OperatorRecord[]): Placed[] {
  const operators: Placed[] = [];
  for (const record of records) {
    const parent = record.parent_id === null ? undefined : operators[record.parent_id - 1];
    const isStateless = [record, parent].every((one) => STATELESS.includes(one?.operator ?? ""));
    const isIncluded = isStateless || record.runs_on?.startsWith("DuckDB");
    const countedAt = record.busy_ms !== null ? record.operator_id : isIncluded ? parent?.countedAt : undefined;
    operators.push({ ...record, depth: parent ? parent.depth + 1 : 0, countedAt });
  }
  return operators;
}

function Profile({ operators, isFull }: { readonly operators: readonly Placed[]; readonly isFull: boolean }) {
  const times = operators.map(({ busy_ms }) => busy_ms ?? 0);
  const totalMs = times.reduce((sum, ms) => sum + ms, 0);
  const costliest = totalMs > 0 ? times.indexOf(Math.max(...times)) + 1 : null;
  const span = isFull ? "in its last run" : "since the server started";
  return (
    <>
      <div class="list plan">
        <table>
          <thead>
            <tr>
              <th>Operator, above its inputs</th>
              <th class="number">Rows in</th>
              <th class="number">Rows out</th>
              <th class="number">Time</th>
              <th class="number">State</th>
            </tr>
          </thead>
          <tbody>
            {operators.map((one) => (
              <tr key={one.operator_id} data-tone={one.countedAt === costliest ? "warning" : undefined}>
                <td>
                  <div class="operator" style={{ "--depth": one.depth }} data-is-input={one.depth > 0}>
                    <strong>{one.operator}</strong>{" "}
                    {one.operator_id === costliest && <span class="badge">Costliest</span>} <code>{one.details}</code>
                    <small>{one.runs_on ? `Runs on ${one.runs_on}` : one.state && `Keeps ${one.state}`}</small>
                  </div>
                </td>
                {one.busy_ms === null && one.countedAt ? (
                  <td class="number muted" colSpan={4}>
                    Counted with the {operators[one.countedAt - 1].operator} above
                  </td>
                ) : (
                  <Work operator={one} totalMs={totalMs} />
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <footer>
        {totalMs > 0
          ? `${duration(totalMs)} of work ${span}, on all threads`
          : "It has done no work since the server started"}
      </footer>
    </>
  );
}

function Work({ operator, totalMs }: { readonly operator: OperatorRecord; readonly totalMs: number }) {
  const { rows_in, rows_out, busy_ms, state_rows, state_bytes, state_disk_bytes } = operator;
  const percent = busy_ms ? (100 * busy_ms) / totalMs : 0;
  return (
    <>
      <td class="number" data-label="Rows in">
        {count(rows_in)}
      </td>
      <td class="number" data-label="Rows out">
        {count(rows_out)}
      </td>
      <td class="number" data-label="Time">
        {duration(busy_ms)} {busy_ms !== null && <span class="muted">{Math.round(percent)}%</span>}
        <div class="meter-track">
          <div style={{ width: `${percent}%` }} />
        </div>
      </td>
      <td class="number">
        {state_rows !== null && `${count(state_rows)} ${state_rows === 1 ? "row" : "rows"}`}
        {state_bytes !== null && <small>{bytes(state_bytes)} in memory</small>}
        {state_disk_bytes !== null && <small>{bytes(state_disk_bytes)} on disk</small>}
      </td>
    </>
  );
}
