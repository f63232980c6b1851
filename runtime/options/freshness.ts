/** FRESHNESS, and the enricher that settles it and the refresh mode when a definition leaves them open. */
import { messageOf, UserError } from "../../core/errors.ts";
import type { IntervalLiteral } from "../../core/sql/ast-expression.ts";
import { MS_PER_UNIT } from "../../core/types/calendar.ts";
import type { Freshness, RefreshMode } from "../catalog/definitions.ts";
import type { Settings } from "./settings.ts";

/** Largest first. */
export function freshnessMs({ count, unit }: Freshness): number {
  return count * MS_PER_UNIT[unit];
}

export function printFreshness({ count, unit }: Freshness): string {
  return `INTERVAL '${count}' ${unit}`;
}

export function declaredFreshness({ text, unit, lastUnit, span }: IntervalLiteral): Freshness {
  if (lastUnit !== null || !(unit in MS_PER_UNIT)) {
    throw new UserError("FRESHNESS takes one of the units SECOND, MINUTE, HOUR, DAY and WEEK.", span);
  }
  const count = Number(text);
  if (!Number.isSafeInteger(count) || count <= 0) throw new UserError("FRESHNESS must be a positive integer.", span);
  return { count, unit: unit as Freshness["unit"] };
}

export interface Enrichment {
  readonly freshness: Freshness;
  readonly mode: RefreshMode;
}

export interface EnricherInput {
  readonly name: readonly [catalog: string, database: string, table: string];
  /** The CREATE statement, with its query expanded. */
  readonly definition: string;
  readonly options: Readonly<Record<string, string>>;
  /** Null where the clause is left out. */
  readonly freshness: Freshness | null;
  readonly mode: RefreshMode | null;
  /** What mtbin would choose. */
  readonly proposed: Enrichment;
}

/** What it leaves out of its answer is as proposed. An error that it throws refuses the statement. */
export type Enricher = (table: EnricherInput) => Partial<Enrichment> | undefined;

export function enrich(table: Omit<EnricherInput, "proposed">, settings: Settings, enricher?: Enricher): Enrichment {
  const defaultMs = table.mode === "FULL" ? settings.fullFreshnessMs : settings.continuousFreshnessMs;
  const freshness = table.freshness ?? inLargestUnit(defaultMs);
  const mode = table.mode ?? (freshnessMs(freshness) < settings.freshnessThresholdMs ? "CONTINUOUS" : "FULL");
  const proposed = { freshness, mode };
  try {
    return checked({ ...proposed, ...enricher?.({ ...table, proposed }) });
  } catch (error) {
    throw new UserError(`The enricher refused the table: ${messageOf(error)}`, undefined, { cause: error });
  }
}

function checked({ freshness: { count, unit }, mode }: Enrichment): Enrichment {
  const isValid =
    Number.isSafeInteger(count) &&
    count > 0 &&
    Object.hasOwn(MS_PER_UNIT, unit) &&
    ["CONTINUOUS", "FULL"].includes(mode);
  if (!isValid) throw new Error(`it answered with the freshness ${count} ${unit} and the mode ${mode}.`);
  return { freshness: { count, unit }, mode };
}

function inLargestUnit(ms: number): Freshness {
  const unit = (["DAY", "HOUR", "MINUTE"] as const).find((name) => ms % MS_PER_UNIT[name] === 0) ?? "SECOND";
  return { count: ms / MS_PER_UNIT[unit], unit };
}
