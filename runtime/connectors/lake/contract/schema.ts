/** A lake table's columns. A file knows each by its id, so a column can be renamed, and a dropped one never comes back. */
import type { Field, SqlType } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";

export interface LakeField extends Field {
  readonly id: number;
  /** The fields of a ROW, the element of an ARRAY, or the key and the value of a MAP or a MULTISET. */
  readonly children?: readonly LakeField[];
  readonly comment?: string;
  /** What it holds in a file that was written before it was added. Without one that is NULL. */
  readonly initialDefault?: Value;
  /** Set if the table has since given it another type, which its default and its partitions' values then have. */
  readonly presentType?: SqlType;
  /** What a writer that does not know it puts there. */
  readonly writeDefault?: Value;
}

export interface LakeSchema {
  readonly fields: readonly LakeField[];
  /** The columns that identify a row, if any do. */
  readonly key: readonly string[];
  /** The columns whose values, as they stand, are the same in all rows of a new file. */
  readonly partitionBy: readonly string[];
}

/** The names that a field has in files which record no ids. */
export interface MappedName {
  readonly id: number;
  readonly names: readonly string[];
  readonly children?: readonly MappedName[];
}
