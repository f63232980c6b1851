/**
 * Under `ignore-parse-errors`, a bad value may cost its whole record. A table must have the same rows whichever of its
 * columns a query reads, so the fields that decide that are always decoded.
 */
import type { Field } from "../../types/sql-type.ts";
import type { Decoder, DecodeTarget } from "../format/decoder.ts";
import type { RowFormat } from "../format/format.ts";

export function withDecidingFields(format: RowFormat, fields: readonly Field[]): RowFormat {
  if (!format.onBadValue) return format;
  const deciding = [...fields.keys()].filter((index) => format.onBadValue === "skip" || !fields[index].type.nullable);
  const decoder = (target: DecodeTarget): Decoder => {
    const unread = deciding.filter((index) => !target.columns.includes(index));
    const decode = format.decoder({ ...target, columns: [...target.columns, ...unread] });
    if (unread.length === 0) return decode;
    return (...input) => {
      const { batch, ...decoded } = decode(...input);
      return {
        ...decoded,
        batch: { ...batch, columns: batch.columns.toSpliced(target.columns.length, unread.length) },
      };
    };
  };
  return { ...format, decoder };
}
