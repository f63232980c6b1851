import { asBound, couldHold } from "../../../../core/formats/format/bounds.ts";
import { partitionTest } from "../../../../core/plan/partition-pruning.ts";
import { sameType } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { BoundsTest, DataFile } from "../contract/files.ts";
import type { ReadableTable } from "../contract/table.ts";
import type { Reading } from "./difference.ts";
import type { LakeDecoding } from "./parts.ts";

/** Returns a test of whether a reading may give a row that passes the hints, by its files' partitions and statistics. */
export function readingFilter(table: ReadableTable, decoding: LakeDecoding): (reading: Reading) => boolean {
  const { read } = decoding;
  if (read.hints.length === 0) return () => true;
  const fields = unchangedFields(table, decoding);
  const couldMatch = partitionTest(read, decoding);
  const partitions = new Map<string, boolean>();
  const isInPartition = ({ partition: { id, values } }: DataFile): boolean =>
    partitions.getOrInsertComputed(id, () => {
      const known = fields.filter((field) => values.has(field.id));
      return couldMatch(new Map(known.map((field) => [field.name, values.get(field.id) ?? null])));
    });
  const isInBounds = boundsTest(table, decoding);
  return (reading) => {
    const files = reading.kind === "file" ? [reading.file] : [...reading.before, ...reading.after];
    // A row that is made of several versions may pass although none of them does.
    const isMixed = reading.kind === "merge" && table.versioning?.keeps === "lastValues";
    return isInPartition(files[0]) && (isMixed || files.some(isInBounds));
  };
}

export function boundsTest(table: ReadableTable, decoding: LakeDecoding): BoundsTest {
  const [{ read }, fields] = [decoding, unchangedFields(table, decoding)];
  return (file) =>
    read.hints.every((hint) =>
      couldHold(hint, (column, type) => {
        const field = fields.find(({ name }) => name === read.relation.columns[column].name);
        const bounds = field && file.bounds(field.id);
        if (!bounds) return undefined;
        const side = (value: Value | undefined, sign: -1 | 1): Value | undefined =>
          value === undefined || value === null ? undefined : asBound(value, type, sign);
        const { least, greatest, nulls } = bounds;
        return {
          least: side(least, -1),
          greatest: side(greatest, 1),
          hasNulls: nulls !== 0,
          hasValues: nulls === undefined || nulls !== file.rows,
        };
      }),
    );
}

/** The metadata speaks of the others in types that the hints do not have. */
function unchangedFields({ schema }: ReadableTable, { fields }: LakeDecoding): LakeDecoding["fields"] {
  return fields.filter(({ id, type }) =>
    schema.fields.some((present) => present.id === id && sameType(present.type, type)),
  );
}
