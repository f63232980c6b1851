/** A table's health. The style sheet gives each status its colour. */
import type { Health } from "../data/catalog.ts";
import { capitalized, count, duration } from "./format.ts";

export function StatusBadge({ status }: { readonly status: string | undefined }) {
  if (!status) return null;
  return (
    <span class="badge" data-status={status}>
      {capitalized(status)}
    </span>
  );
}

export function StatusDot({ status }: { readonly status: string | undefined }) {
  return status ? <span class="dot" data-status={status} role="img" aria-label={capitalized(status)} /> : null;
}

export function freshnessMs({ freshness_seconds }: Health): number | null {
  return freshness_seconds === null ? null : freshness_seconds * 1000;
}

/** How much of its freshness the table's lag takes up, or how far its first load has come. */
export function LagMeter({ health }: { readonly health: Health }) {
  const { status, lag_ms, load_progress, load_rows_read } = health;
  const isLoading = status === "PENDING" && load_progress !== null;
  const lagMs = status === "SUSPENDED" ? null : lag_ms;
  const share = isLoading ? load_progress : (lagMs ?? 0) / (freshnessMs(health) ?? Infinity);
  return (
    <div class="meter" data-status={status}>
      <div class="meter-labels">
        <span>{isLoading ? `Loaded ${Math.floor(share * 100)}%` : `Lag ${duration(lagMs)}`}</span>
        <span>{isLoading ? `${count(load_rows_read)} rows` : `Freshness ${duration(freshnessMs(health))}`}</span>
      </div>
      <div class="meter-track">
        <div style={{ width: `${Math.min(1, share) * 100}%` }} />
      </div>
    </div>
  );
}
