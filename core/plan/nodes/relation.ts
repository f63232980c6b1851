import type { Expr } from "../../types/expression.ts";
import type { Field } from "../../types/sql-type.ts";

/**
 * What the weights of a relation's rows mean.
 *
 * - `append`: every row is an insert.
 * - `retract`: inserts and deletes, and a delete always matches an earlier insert.
 * - `upsert`: in order, +1 replaces the row with that key and -1 deletes it, whatever its other columns hold.
 * - `unchecked`: inserts and deletes from outside, where a delete may match nothing.
 */
export type Changes = "append" | "retract" | "upsert" | "unchecked";

/** The metadata key of the `$rowtime` column, which every relation has as TIMESTAMP_LTZ(3). */
export const ROWTIME = "$rowtime";

/** A column that a reader can produce: one of the data's own, or the connector's metadata under that key. */
export interface RelationColumn extends Field {
  readonly metadata?: string;
  /** Set for metadata that says whose row it is, such as a shard's name. A delete matches only a row that has the same. */
  readonly isOrigin?: boolean;
}

/** A table as a plan sees it. Computed columns are projections above its scan. */
export interface Relation {
  /** Opaque here. The runtime finds the table's reader by it, and scans with one id share that reader. */
  readonly id: string;
  /** For messages and EXPLAIN. */
  readonly name: string;
  /** The physical columns in their declared order, then the metadata columns. */
  readonly columns: readonly RelationColumn[];
  readonly changes: Changes;
  /** The primary key; empty if there is none. */
  readonly key: readonly number[];
  /** Whether mtbin stores it. A snapshot of such a table arrives consolidated, as plain inserts. */
  readonly stored: boolean;
  /** Set if it is not stored here, and yet its snapshots arrive in that way. */
  readonly consolidates?: boolean;
  /** Set if such a table has each key once, since it takes its changes as upserts. */
  readonly enforcesKey?: boolean;
  /** Stored with all its versions, so that even a snapshot arrives as changes. */
  readonly keepsHistory?: boolean;
  /** Whether its reader takes `$rowtime` from the clock, as a commit does for a stored table. */
  readonly stampsRows?: boolean;
  /** Whether its source can be asked for the rows of some keys. */
  readonly canLookUp?: boolean;
  /**
   * Stored or consolidated with no key, and either with no query or with one that changes rows only to correct for late input. It can
   * lose rows, yet is thought of as a log: a key over it keeps the latest row.
   */
  readonly plain?: boolean;
  /** The columns by which a stored table's rows are grouped or sorted: those of its partitions, then its key. */
  readonly storedBy?: readonly number[];
  /** The column that WATERMARK FOR names, or else `$rowtime`, as an expression over `columns`, since it may be computed. */
  readonly eventTime?: Expr;
  /** A timestamp over `columns`. Its greatest value so far is a split's watermark. */
  readonly watermark: Expr;
  /** Whether a row behind the watermark may be dropped: the user wrote it, and the table's rows are live input. */
  readonly dropsLateRows?: boolean;
}

/** What is computed for each row of a relation whose watermark is needed: the row's watermark, and its event time. */
export function timeExprs({ watermark, eventTime = watermark }: Relation): Expr[] {
  return [watermark, eventTime];
}
