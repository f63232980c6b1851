/**
 * The logical plan: a typed relational tree, from which both refresh modes start. It is plain data, because a job
 * stores its own. Columns are referred to by position. `registry.ts` has what the planner knows of each kind.
 *
 * The binder leaves the optional members unset; planning for a mode fills them in.
 */

import { spend } from "../../effort.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { Ranking, RankRule } from "../../kernel/ranking.ts";
import type { AfterMatch, Quantifier } from "../../sql/ast/query.ts";
import type { Expr } from "../../types/expression.ts";
import type { SortKey } from "../../types/sort-key.ts";
import type { Field, SqlType } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import type { Relation } from "./relation.ts";

export type Plan =
  | Scan
  | Values
  | Project
  | Filter
  | Expand
  | Union
  | Repeat
  | Changelog
  | Unnest
  | NumberRows
  | Normalize
  | Aggregate
  | Join
  | TemporalJoin
  | LookupJoin
  | Sort
  | Rank
  | Over
  | Window
  | Session
  | Match
  | TimeCheck
  | ClockFilter;

interface Node {
  /** The output columns. The names are for people; only the root's need be distinct. */
  readonly fields: readonly Field[];
}

interface Unary extends Node {
  readonly input: Plan;
}

export type UnaryPlan = Extract<Plan, Unary>;

/**
 * What an operator does with a row that is behind a watermark that the user did not write. It keeps its closed state
 * and corrects its output. Where the output cannot be taken back, it fails unless the row is only a little behind.
 */
export type OnLate = "correct" | "fail";

/** A row is complete, and its state can go, once the watermark reaches its timestamp plus the delay. */
export interface Horizon {
  /** A column of the input. */
  readonly column: number;
  readonly delayMs: number;
  /** The column is local wall-clock time while the watermark is an instant: a window over TIMESTAMP_LTZ. */
  readonly local: boolean;
  readonly onLate?: OnLate;
}

export interface Scan extends Node {
  readonly kind: "scan";
  readonly relation: Relation;
  readonly columns: readonly number[];
  /** Whether the relation's watermark is needed. */
  readonly watermarked?: boolean;
  /** Set if no operator above needs it, and it is only passed on to the readers of the table that the plan writes. */
  readonly relays?: boolean;
}

/** Constant rows, emitted once. */
export interface Values extends Node {
  readonly kind: "values";
  readonly rows: readonly Row[];
}

export interface Project extends Unary {
  readonly kind: "project";
  readonly exprs: readonly Expr[];
}

export interface Filter extends Unary {
  readonly kind: "filter";
  readonly predicate: Expr;
}

/** One output row per projection for each input row: the first half of GROUPING SETS. */
export interface Expand extends Unary {
  readonly kind: "expand";
  readonly projections: readonly (readonly Expr[])[];
}

/** UNION ALL of inputs that have the same types. */
export interface Union extends Node {
  readonly kind: "union";
  readonly inputs: readonly Plan[];
}

/** Each row as many times as its BIGINT `count` column says, none if below 1: INTERSECT ALL and EXCEPT ALL. */
export interface Repeat extends Unary {
  readonly kind: "repeat";
  readonly count: number;
}

/** TO_CHANGELOG: a row for each change. Output: the input, then the kind of the change, such as `+I`. */
export interface Changelog extends Unary {
  readonly kind: "changelog";
  /** All of the input's, since a change of any is one of the row. */
  readonly columns: readonly number[];
  /** If the input has no unique key, a delete and an insert that agree in these are one update. */
  readonly partition: readonly number[];
}

/** Output: the input, then the element (a ROW's fields, or a MAP's key and value), then its INT position if asked. */
export interface Unnest extends Unary {
  readonly kind: "unnest";
  readonly collection: Expr;
  readonly ordinality: boolean;
  /** Keeps a row whose collection is NULL or empty, padded with NULLs. */
  readonly outer: boolean;
}

/**
 * Output: the input, then a BIGINT that grows in arrival order. A delete gets a new number too, so over
 * an updating input a `bag` Normalize follows, which gives it the number of the row that it deletes.
 */
export interface NumberRows extends Unary {
  readonly kind: "number";
}

/**
 * Keeps rows by key, so that every delete that leaves it is exactly a row that left it before.
 *
 * - `upsert`: an insert replaces the key's row, and a delete removes it.
 * - `history`: keeps rows as `upsert` does, but passes the changes on as they came, for a temporal join.
 * - `bag`: a key has any number of rows, and a delete removes the oldest. The other columns, such as a row's
 *   number or a RAND() stored with it, come from the kept row.
 * - `unique`: passes everything, and fails at flush if a key has two rows.
 *
 * A delete that matches nothing is dropped and counted as skipped.
 */
export interface Normalize extends Unary {
  readonly kind: "normalize";
  readonly mode: "upsert" | "history" | "bag" | "unique";
  readonly key: readonly number[];
  /** Whether Debezium's placeholder for a value that it was not sent takes the value of the key's row before. */
  readonly fillsUnavailable?: boolean;
  readonly ttlMs?: number;
}

/** Output: the keys, then the calls. With no keys there is always one row. */
export interface Aggregate extends Unary {
  readonly kind: "aggregate";
  readonly keys: readonly number[];
  readonly calls: readonly AggregateCall[];
  /** On one of the keys. A group is then emitted once, when it closes, and later rows for it are late. */
  readonly closes?: Horizon;
  readonly ttlMs?: number;
}

/** Two columns of the same type. */
export interface JoinKey {
  readonly left: number;
  readonly right: number;
  /** IS NOT DISTINCT FROM, rather than =. */
  readonly nullsMatch: boolean;
}

export type JoinType = "inner" | "left" | "right" | "full" | "semi" | "anti";

/** Output: left then right; for semi and anti, left alone. */
export interface Join extends Node {
  readonly kind: "join";
  readonly type: JoinType;
  readonly left: Plan;
  readonly right: Plan;
  readonly keys: readonly JoinKey[];
  /** What else a pair must satisfy, over left then right. */
  readonly condition: Expr | null;
  /** For interval and window joins: when a side's row can match no more. Unmatched rows are emitted then. */
  readonly closes?: { readonly left: Horizon; readonly right: Horizon };
  readonly ttlMs?: { readonly left?: number; readonly right?: number };
}

/** Joins each left row to the version of the right row that held at its time. Output: left then right. */
export interface TemporalJoin extends Node {
  readonly kind: "temporalJoin";
  readonly type: "inner" | "left";
  readonly left: Plan;
  /** The history of a keyed table: an insert starts a version, and a delete that no insert follows ends it. */
  readonly right: Plan;
  /** The right columns are its key. */
  readonly keys: readonly JoinKey[];
  readonly condition: Expr | null;
  /** The two sides' event-time columns; null for processing time, where the present version is joined. */
  readonly time: { readonly left: number; readonly right: number } | null;
  /** Whether a left row may be behind the watermark although the left input only appends. */
  readonly keepsVersions?: boolean;
  /** For a version that is behind the watermark. Over a left input that updates, it always corrects. */
  readonly onLate?: OnLate;
}

/** What a lookup join asks of a relation's source. */
export interface Lookup {
  readonly relation: Relation;
  /** Ascending. */
  readonly columns: readonly number[];
  /** A column of the join's input, and the place in `columns` of one that has the same type. */
  readonly keys: readonly Pick<JoinKey, "left" | "right">[];
}

/** Joins each row to those that the relation's source has for its key when it comes. Output: the input, then `columns`. */
export interface LookupJoin extends Unary, Lookup {
  readonly kind: "lookupJoin";
  readonly type: "inner" | "left";
  /** What else a pair must satisfy, over the input and then `columns`. */
  readonly condition: Expr | null;
  /** Passes each row once instead, followed by its partners as an ARRAY of ROWs. A delete is given none. */
  readonly collects?: boolean;
}

/** ORDER BY, OFFSET and LIMIT. Only the root's order is visible. Elsewhere, and in a job, planning makes it a Rank. */
export interface Sort extends Unary {
  readonly kind: "sort";
  readonly order: readonly SortKey[];
  readonly offset: number;
  readonly limit: number | null;
}

/**
 * Top-N and deduplication: the rows whose rank in their partition is from `first` to `last`, counting from 1.
 * Rows that tie on `order` are ordered by their other columns. Output: the input, then the BIGINT rank if asked.
 */
export interface Rank extends Unary, RankRule {
  readonly kind: "rank";
  readonly partition: readonly number[];
  readonly first: number;
  readonly emitsRank: boolean;
  /** On a partition column; as for Aggregate. */
  readonly closes?: Horizon;
  readonly ttlMs?: number;
}

/** An offset counts rows, or for RANGE is a value of the order column's type (milliseconds for a date or time). */
export type FrameBound =
  { readonly kind: "unbounded" | "current" } | { readonly kind: "preceding" | "following"; readonly offset: Value };

export interface Frame {
  readonly unit: "rows" | "range";
  readonly start: FrameBound;
  readonly end: FrameBound;
}

export type OverCall =
  | { readonly kind: "aggregate"; readonly call: AggregateCall; readonly frame: Frame }
  | { readonly kind: "rank"; readonly name: Ranking | "PERCENT_RANK" | "CUME_DIST" }
  | { readonly kind: "ntile"; readonly buckets: number }
  /** LAG (a negative distance) and LEAD. */
  | {
      readonly kind: "shift";
      readonly column: number;
      readonly distance: number;
      /** A column of integers by which each row multiplies the distance. NULL counts as 0, as in Flink. */
      readonly factor: number | null;
      /** A column of the same type as `column`. */
      readonly fallback: number | null;
      /** Set by IGNORE NULLS: only the rows with a value count towards the distance, which is then not 0 and has no factor. */
      readonly skipsNulls?: true;
    };

/** Output: the input, then the calls. Rows that tie on `order` are ordered by their other columns. */
export interface Over extends Unary {
  readonly kind: "over";
  readonly partition: readonly number[];
  readonly order: readonly SortKey[];
  readonly calls: readonly OverCall[];
  readonly ttlMs?: number;
}

/**
 * TUMBLE (the step is the size), HOP and CUMULATE: a row for each window that holds the input row.
 * Output: the input, then window_start, window_end and window_time.
 */
export interface Window extends Unary {
  readonly kind: "window";
  readonly shape: "hop" | "cumulate";
  readonly time: number;
  readonly sizeMs: number;
  readonly stepMs: number;
  readonly offsetMs: number;
}

/** SESSION: emits a session's rows when the watermark closes it. Output: as for Window. */
export interface Session extends Unary {
  readonly kind: "session";
  readonly time: number;
  readonly partition: readonly number[];
  readonly gapMs: number;
  /** Set if `time` is processing time. */
  readonly byClock?: boolean;
  readonly onLate?: OnLate;
}

/**
 * MATCH_RECOGNIZE. Output, for each match: the partition's columns, the measures, and the time at which it was decided.
 * That is the time of its last row, unless an attempt that began before it was still undecided then.
 */
export interface Match extends Unary {
  readonly kind: "match";
  readonly partition: readonly number[];
  /** It begins with `time`, unless that is the processing time and the rows go by their arrival. */
  readonly order: readonly SortKey[];
  readonly time: number;
  readonly isByArrival: boolean;
  readonly pattern: readonly PatternVariable[];
  /** The rows of a match are less than this after its first. */
  readonly withinMs: number | null;
  readonly skip: AfterMatch<number>;
  /** What the conditions read of the match so far, which includes the row that they test. */
  readonly operands: readonly MatchValue[];
  readonly measures: readonly Measure[];
  /** On `time`. Without it no row waits, and one that comes out of order changes the matches after it. */
  readonly closes?: Horizon;
}

export interface PatternVariable extends Quantifier {
  readonly name: string;
  /** Over the columns of the row that is tested, followed by the node's operands. */
  readonly condition: Expr;
}

/** A value of the rows of one variable, which is given by its position, or with null of all the rows of the match. */
export type MatchValue = MatchRow | MatchAggregate;

/** One that is a `time` repeats the node's last column in a type of its own, with the same milliseconds. */
export type Measure = MatchValue | { readonly kind: "time"; readonly type: SqlType };

/** A column of the row that is `offset` rows from one end, or NULL if there is none. */
export interface MatchRow {
  readonly kind: "row";
  readonly variable: number | null;
  readonly end: "first" | "last";
  readonly offset: number;
  readonly column: number;
}

export interface MatchAggregate {
  readonly kind: "aggregate";
  readonly variable: number | null;
  /** Its columns are `args`, which may fail on the rows of other variables and so are not computed beforehand. */
  readonly call: AggregateCall;
  readonly args: readonly Expr[];
}

/** Passes the rows that have an event time. One that has none is an error, unless its table ignores parse errors. */
export interface TimeCheck extends Unary {
  readonly kind: "timeCheck";
  readonly time: number;
  /** As the user knows it, and the tables that declare it. If none does, such a row is skipped as in Flink, but counted. */
  readonly column: string;
  readonly relations: readonly Pick<Relation, "id" | "name">[];
}

/** Holds a row in its output while `from <= now < until`. Both are TIMESTAMP_LTZ(3); NULL never holds. */
export interface ClockFilter extends Unary {
  readonly kind: "clockFilter";
  readonly from: Expr | null;
  readonly until: Expr | null;
  /** Passes every row instead, followed by a BOOLEAN that says whether it is within the bounds, or NULL if they are. */
  readonly marks?: boolean;
}

export function inputsOf(node: Plan): readonly Plan[] {
  spend(1 + node.fields.length);
  if ("input" in node) return [node.input];
  if ("left" in node) return [node.left, node.right];
  return node.kind === "union" ? node.inputs : [];
}

/** The node over other inputs with the same columns. */
export function withInputs(node: Plan, inputs: readonly Plan[]): Plan {
  if ("input" in node) return { ...node, input: inputs[0] };
  if ("left" in node) return { ...node, left: inputs[0], right: inputs[1] };
  return node.kind === "union" ? { ...node, inputs } : node;
}

/** Every node, inputs before their consumer. */
export function* nodesOf(plan: Plan): Generator<Plan> {
  for (const input of inputsOf(plan)) yield* nodesOf(input);
  yield plan;
}

export function typesOf(node: Pick<Plan, "fields">): SqlType[] {
  return node.fields.map((field) => field.type);
}

/** Whether the node keeps the state that the watermark has passed, to correct its output for a row that comes late. */
export function corrects(node: Plan): boolean {
  if (node.kind === "join") return node.closes?.left.onLate === "correct";
  if ("closes" in node) return node.closes?.onLate === "correct";
  return "onLate" in node && node.onLate === "correct";
}
