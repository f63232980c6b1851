/** A table's throughput and lag over time. */
import type { Table } from "../data/catalog.ts";
import { compact, duration, instantMs } from "../parts/format.ts";
import { Plot } from "../parts/plot.tsx";
import { freshnessMs } from "../parts/status.tsx";
import { useRecords } from "./records.ts";

/** The plots span at least the first, and reach back the second or 20 freshnesses, whichever is longer. */
const SHORTEST_SPAN_MS = 60_000;
const LONGEST_SPAN_MS = 15 * 60_000;
const SHOWN_FRESHNESSES = 20;
const LOOK = { xAxis: "instants", leastTop: 4, height: 156 } as const;

interface PeriodRecord {
  readonly period_start: string;
  readonly period_ms: number;
  readonly rows_read: number;
  readonly rows_written: number;
  readonly lag_ms: number;
  /** By the server's clock, which the browser's may differ from. */
  readonly read_at: string;
}

interface Sample {
  readonly timeMs: number;
  readonly read: number;
  readonly written: number;
  /** Null if nothing was committed. */
  readonly lagMs: number | null;
}

export function Activity({ table }: { readonly table: Table }) {
  const { health } = table;
  const { value: periods = [] } = useRecords<PeriodRecord>(table, "activity", "period_start");
  const isFull = health?.refresh_mode === "FULL";
  const boundMs = health ? freshnessMs(health) : null;
  const nowMs = periods.length > 0 ? instantMs(periods[0].read_at) : Date.now();
  const oldestMs = nowMs - Math.max(LONGEST_SPAN_MS, isFull ? (boundMs ?? 0) * SHOWN_FRESHNESSES : 0);
  // The runs of a slow schedule are events, and nothing is known of the time between them.
  const areRuns = isFull && (boundMs ?? Infinity) > (periods[0]?.period_ms ?? 0);
  const samples = (areRuns ? periods.map(runOf) : ratesOf(periods, oldestMs, nowMs)).filter(
    ({ timeMs }) => timeMs >= oldestMs,
  );
  const span = [Math.min(samples[0]?.timeMs ?? nowMs, nowMs - SHORTEST_SPAN_MS), nowMs] as const;
  const shared = {
    ...LOOK,
    xs: samples.map(({ timeMs }) => timeMs),
    span,
    marks: areRuns ? "points" : "lines",
  } as const;
  const bound = { label: "Freshness", colour: "bound", values: samples.map(() => boundMs) } as const;
  // A freshness far above the lag would press its line flat.
  const showsBound = samples.some(({ lagMs }) => (lagMs ?? 0) * SHOWN_FRESHNESSES >= (boundMs ?? Infinity));
  return (
    <div class="plots">
      <Plot
        {...shared}
        format={compact}
        formatTick={compact}
        lines={[
          { label: "Read", colour: "first", values: samples.map(({ read }) => read) },
          { label: "Written", colour: "second", values: samples.map(({ written }) => written) },
        ]}
      >
        <strong>Throughput</strong>
        <span class="muted clipped">{areRuns ? "rows in each refresh" : "rows a second"}</span>
      </Plot>
      <Plot
        {...shared}
        format={duration}
        formatTick={duration}
        lines={[
          { label: "Lag", colour: "first", values: samples.map(({ lagMs }) => lagMs) },
          ...(showsBound ? [bound] : []),
        ]}
      >
        <strong>Lag</strong>
        <span class="muted clipped">the greatest at a commit</span>
      </Plot>
    </div>
  );
}

function runOf({ period_start, rows_read, rows_written, lag_ms }: PeriodRecord): Sample {
  return { timeMs: instantMs(period_start), read: rows_read, written: rows_written, lagMs: lag_ms };
}

/** One for each period that has ended, at its end. The server lists only those with work. */
function ratesOf(periods: readonly PeriodRecord[], oldestMs: number, nowMs: number): Sample[] {
  if (periods.length === 0) return [];
  const periodMs = periods[0].period_ms;
  const byStart = new Map(periods.map((period) => [instantMs(period.period_start), period]));
  const firstMs = Math.max(instantMs(periods[0].period_start), oldestMs - (oldestMs % periodMs));
  const perSecond = (rows = 0): number => (rows * 1000) / periodMs;
  return Array.from({ length: Math.floor((nowMs - firstMs) / periodMs) }, (_, index) => {
    const startMs = firstMs + index * periodMs;
    const { rows_read, rows_written, lag_ms = null } = byStart.get(startMs) ?? {};
    return { timeMs: startMs + periodMs, read: perSecond(rows_read), written: perSecond(rows_written), lagMs: lag_ms };
  });
}
