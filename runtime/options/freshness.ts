/** The FRESHNESS of a materialized table. */
import { UserError } from "../../core/errors.ts";
import type { IntervalLiteral } from "../../core/sql/ast/expression.ts";
import { MS_PER_UNIT } from "../../core/types/calendar.ts";
import type { Freshness } from "../catalog/objects/definitions.ts";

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
