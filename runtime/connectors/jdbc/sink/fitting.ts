/** A database refuses a value that is too large for its column, but rounds one that is too fine. This refuses that too. */

import type { Column } from "../../../../core/batch/batch.ts";
import { valuesOf } from "../../../../core/batch/values.ts";
import { MS_PER_UNIT } from "../../../../core/types/calendar.ts";
import { powerOfTen } from "../../../../core/types/decimal.ts";
import { LossError } from "../../../../core/types/semantics.ts";
import { quoteName, type SqlType } from "../../../../core/types/sql-type.ts";
import { formatValue } from "../../../../core/types/text.ts";
import type { Row, Value } from "../../../../core/types/value.ts";
import type { Pair, RemoteColumn } from "../table/remote-table.ts";

const NANOS_PER_DAY = BigInt(MS_PER_UNIT.DAY) * 1_000_000n;

/** Undefined if every value of the type fits. */
export function fitChecker({ name, type, remote }: Pair): ((column: Column) => void) | undefined {
  const fits = fitTest(type, remote);
  if (!fits) return undefined;
  const limit = remote.fraction
    ? ` with ${remote.fraction} digits after the point`
    : remote.family === "date"
      ? ""
      : " with no fraction";
  return (column) => {
    const misfit = valuesOf(column).find((value) => value !== null && !fits(value));
    if (misfit === undefined) return;
    const place = `the column ${quoteName(name)}`;
    throw new LossError(formatValue(misfit, type, "UTC"), `the database's ${remote.typeName}${limit}`, place);
  };
}

function fitTest(type: SqlType, remote: RemoteColumn): ((value: Value) => boolean) | undefined {
  const { family, fraction } = remote;
  if (fraction === undefined) return undefined;
  const isMultipleOf = (unit: bigint) => (value: Value) => BigInt(value as number | bigint) % unit === 0n;
  /** For integers that count units of so many digits, of which the type uses some. */
  const keeping = (digits: number, used: number) =>
    used > fraction ? isMultipleOf(powerOfTen(digits - fraction)) : undefined;
  switch (type.kind) {
    case "DECIMAL":
      return keeping(type.scale, type.scale);
    case "TIME":
      return keeping(3, 3);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return family === "date" ? isMultipleOf(NANOS_PER_DAY) : keeping(9, type.precision);
    case "FLOAT":
    case "DOUBLE": {
      const narrowed = type.kind === "FLOAT" ? Math.fround : Number;
      return (value) =>
        Number.isNaN(value) || narrowed(Number((value as number).toFixed(Math.min(fraction, 100)))) === value;
    }
    case "ARRAY": {
      const fits = fitTest(type.element, remote);
      return fits && ((value) => (value as Row).every((element) => element === null || fits(element)));
    }
    default:
      return undefined;
  }
}
