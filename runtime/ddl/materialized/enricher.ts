/** Settles the freshness and the refresh mode of a table whose definition leaves them open. */

import { messageOf, UserError } from "../../../core/errors.ts";
import { MS_PER_UNIT } from "../../../core/types/calendar.ts";
import type { Freshness, RefreshMode } from "../../catalog/objects/definitions.ts";
import { freshnessMs } from "../../options/freshness.ts";
import type { Settings } from "../../options/settings.ts";

export interface Enrichment {
  readonly freshness: Freshness;
  readonly mode: RefreshMode;
}

export interface EnricherInput {
  readonly name: readonly [catalog: string, database: string, table: string];
  /** The CREATE statement, with its query expanded. */
  readonly definition: string;
  readonly options: Readonly<Record<string, string>>;
  /** Each of these two is null if its clause is left out. */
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
