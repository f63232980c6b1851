/** FRESHNESS, and the enricher that settles it and the refresh mode when a definition leaves them open. */
import { UserError } from "../../core/errors.ts";
import type { IntervalLiteral } from "../../core/sql/ast-expression.ts";
import type { Freshness, RefreshMode } from "../catalog/definitions.ts";
import type { Settings } from "./settings.ts";

/** Largest first. */
const UNIT_MS = { WEEK: 604_800_000, DAY: 86_400_000, HOUR: 3_600_000, MINUTE: 60_000, SECOND: 1000 } as const;

export function freshnessMs({ count, unit }: Freshness): number {
  return count * UNIT_MS[unit];
}

export function printFreshness({ count, unit }: Freshness): string {
  return `INTERVAL '${count}' ${unit}`;
}

export function declaredFreshness({ text, unit, lastUnit, span }: IntervalLiteral): Freshness {
  if (lastUnit !== null || !(unit in UNIT_MS)) {
    throw new UserError("FRESHNESS takes one of the units SECOND, MINUTE, HOUR, DAY and WEEK.", span);
  }
  const count = Number(text);
  if (!Number.isSafeInteger(count) || count <= 0) throw new UserError("FRESHNESS must be a positive integer.", span);
  return { count, unit: unit as Freshness["unit"] };
}

export function enrich(
  declared: { readonly freshness: Freshness | null; readonly mode: RefreshMode | null },
  settings: Settings,
): { freshness: Freshness; mode: RefreshMode } {
  const defaultMs = declared.mode === "FULL" ? settings.fullFreshnessMs : settings.continuousFreshnessMs;
  const freshness = declared.freshness ?? inLargestUnit(defaultMs);
  const mode = declared.mode ?? (freshnessMs(freshness) < settings.freshnessThresholdMs ? "CONTINUOUS" : "FULL");
  return { freshness, mode };
}

function inLargestUnit(ms: number): Freshness {
  const unit = (["DAY", "HOUR", "MINUTE"] as const).find((name) => ms % UNIT_MS[name] === 0) ?? "SECOND";
  return { count: ms / UNIT_MS[unit], unit };
}
