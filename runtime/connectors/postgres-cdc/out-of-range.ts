/** What becomes of a value that its column cannot hold, such as the date `infinity` or the numeric `NaN`. */

import type { Misfit, ReadRules } from "../../../core/formats/postgres/values.ts";
import { BadValue } from "../../../core/formats/text/options.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import type { Value } from "../../../core/types/value.ts";
import type { Declaration } from "./fitness.ts";
import { OUT_OF_RANGE } from "./settings.ts";

/** A key takes no other value, as two rows could then become one. */
export function readRulesOf({ key, takesNearest }: Declaration): ReadRules {
  const substitute = ({ problem, nearest }: Misfit): Value => {
    if (takesNearest) return nearest;
    const instead = nearest === null ? "NULL" : "the nearest value";
    throw new BadValue(`${problem} For ${instead} instead, run ALTER TABLE … SET ('${OUT_OF_RANGE}' = 'nearest').`);
  };
  return { ...FIXED_SEMANTICS, substituteFor: (column) => (key.includes(column) ? undefined : substitute) };
}
