/** How the kernel spells a column of a result. Each way agrees with the writer of single values that stands behind it. */
import { type Column, isValid } from "../../core/batch/batch.ts";
import { escapingOf, type Part } from "../../core/formats/text/assemble.ts";
import { Form, type Spelling, spellingWriter, type ValueWriter } from "../../core/formats/text/value-writer.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../core/types/physical.ts";
import { isInteger, isTimestamp, type SqlType } from "../../core/types/sql-type.ts";
import { timeZoneOf } from "../../core/types/time-zone.ts";

/** As `JSON.stringify` writes a string. */
export const JSON_ESCAPING = escapingOf({
  quote: '"'.charCodeAt(0),
  bareLengths: [0, -1],
  ruleOf(byte) {
    const text = JSON.stringify(String.fromCharCode(byte)).slice(1, -1);
    return text.length > 1 ? { text } : {};
  },
});

/** As CAST to a string. Undefined if the kernel has no form for the type. */
export function castSpelling(type: SqlType): Spelling | undefined {
  if (isInteger(type)) return { form: Form.PlainDecimal };
  switch (type.kind) {
    case "BOOLEAN":
      return { form: Form.UpperBoolean };
    case "DECIMAL":
      return { form: Form.PlainDecimal, detail: type.scale };
    case "FLOAT":
    case "DOUBLE":
      return { form: Form.Floating };
    case "DATE":
      return { form: Form.Date };
    case "TIME":
      return { form: Form.Time, fraction: [1, type.precision] };
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      if (type.precision > SHORT_TIMESTAMP_PRECISION) return undefined;
      return { form: Form.Timestamp, detail: " ".charCodeAt(0), fraction: [type.precision, type.precision] };
    default:
      return undefined;
  }
}

/** An instant is spelled as the zone's clocks show it. `write` gets values as they are. */
export function textWriter(
  type: SqlType,
  timeZone: string,
  spelling: Spelling | undefined,
  write: ValueWriter,
): Part["putText"] {
  const moves = isTimestamp(type) && type.kind === "TIMESTAMP_LTZ" && timeZoneOf(timeZone).fixedOffsetMs !== 0;
  return spellingWriter(type, spelling, write, moves ? (column) => onWallClock(column, timeZone) : undefined);
}

function onWallClock(column: Column, timeZone: string): Column {
  const zone = timeZoneOf(timeZone);
  const values = new Uint8Array(column.values);
  const micros = new BigInt64Array(values.buffer);
  for (let row = 0; row < column.length; row++) {
    if (isValid(column, row)) micros[row] = zone.toLocalNanos(micros[row] * 1000n) / 1000n;
  }
  return { ...column, values };
}
