/** What the catalog records. These shapes are stored as JSON, so they are part of the format on disk. */

import { UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Analysis } from "../../../core/plan/cost/statistics.ts";
import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { CreateFunction } from "../../../core/sql/ast/statement.ts";
import { quoteName } from "../../../core/types/sql-type.ts";
import type { ConnectorTable, Options } from "../../connectors/connector/connector.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";

/** A catalog or a database. */
export interface Namespace {
  readonly options: Options;
  readonly comment?: string;
  /** Where a catalog with a `path` keeps its tables. */
  readonly directory?: string;
}

export type CatalogObject = Table | View | Routine;

interface Named {
  /** The id stays the same through renames and evolutions. */
  readonly id: string;
  readonly name: QualifiedName;
  readonly comment: string | null;
  /** The ids of the tables, views and functions that its text names. */
  readonly dependencies: readonly string[];
}

export interface View extends Named {
  readonly kind: "view";
  /** The query is expanded, so it means the same in any session. */
  readonly query: string;
  readonly columnNames: readonly string[];
}

/** A function. The last part of its name is as `filedName` gives it. */
export interface Routine
  extends Named,
    Pick<CreateFunction, "form" | "parameters" | "returns" | "isDeterministic" | "takesNulls"> {
  readonly kind: "function";
  readonly body:
    | { readonly language: "SQL"; readonly expanded: string }
    /** The source is as it was written, and the module is what runs. */
    | { readonly language: "TYPESCRIPT"; readonly source: string; readonly module: string };
}

export interface Table extends Named {
  readonly kind: "table";
  readonly schema: TableSchema;
  readonly partitionBy: readonly string[];
  readonly distribution: Distribution | null;
  readonly options: Options;
  /** A table whose rows are behind a connector has no layout. */
  readonly layout: TableLayout | null;
  readonly materialization: Materialization | null;
  /** What ANALYZE TABLE last found. */
  readonly analysis?: Analysis;
  /** Set only in a test, for a stored table that stands in for one whose source serves lookup joins. */
  readonly canLookUp?: boolean;
  /** Set if an outside catalog defines the table. This is then a record of what that catalog last said. */
  readonly outside?: OutsideState;
}

export interface OutsideState {
  /** Why the table cannot be read or written. */
  readonly problem?: string;
  /** Set if the catalog no longer has it. The record stays for what depends on it, in case it comes back. */
  readonly isGone?: boolean;
  /** Set if the catalog only inferred it, so that a definition made in mtbin takes its place. */
  readonly yields?: boolean;
}

export type StoredTable = Table & { readonly layout: TableLayout };
export type MaterializedTable = StoredTable & { readonly materialization: Materialization };

export interface Distribution {
  readonly algorithm: "HASH" | "RANGE" | null;
  readonly columns: readonly string[];
  readonly buckets: number | null;
}

export type RefreshMode = "CONTINUOUS" | "FULL";

export interface Freshness {
  readonly count: number;
  readonly unit: "SECOND" | "MINUTE" | "HOUR" | "DAY" | "WEEK";
}

export interface Materialization {
  readonly version: number;
  /** The earlier version that a ROLLBACK has brought back as this one. */
  readonly rolledBackTo?: number;
  /** The clauses as they were written, with the query expanded: a CREATE statement that defines the table again. */
  readonly statement: string;
  /** The freshness and the mode are as the enricher resolved them. */
  readonly freshness: Freshness;
  readonly mode: RefreshMode;
  /** Set for FRESHNESS = DOWNSTREAM. The freshness above then changes with the table's consumers. */
  readonly followsConsumers: boolean;
  /** A digest of all that decides the rows: the query, its sources' shapes, and some clauses and settings. */
  readonly rowsDigest: string;
  /** Input with an earlier `$rowtime` is left out. It is fixed when the version is defined, so rebuilds agree. */
  readonly startMs: number | null;
  /** By relation id, options that keep a source such as a topic's latest offsets where the table first found it. */
  readonly pinnedStarts?: Readonly<Record<string, Options>>;
  /** Set if its rows change only to correct for late input. Its readers may then take it for a log. */
  readonly onlyCorrects?: boolean;
  readonly inheritedWatermark?: InheritedWatermark;
  /** The settings of the session that defined the table. */
  readonly settings: Options;
}

/** The watermark of a table that declares none, and passes on the event time of its source. */
export interface InheritedWatermark extends NonNullable<TableSchema["watermark"]> {
  /** Set if the source, too, keeps the rows that come behind it. */
  readonly keepsLateRows: boolean;
}

/** The schema as the table's readers see it. */
export function readSchemaOf({ schema, materialization }: Table): TableSchema {
  const watermark = materialization?.inheritedWatermark;
  return watermark ? { ...schema, watermark } : schema;
}

export function isStored(object: CatalogObject): object is StoredTable {
  return object.kind === "table" && object.layout !== null;
}

export function isMaterialized(object: CatalogObject): object is MaterializedTable {
  return object.kind === "table" && object.materialization !== null;
}

/** Whether it has rows. */
export function isRelation(object: CatalogObject): object is Table | View {
  return object.kind !== "function";
}

/** Whether listings leave it out. */
export function isGone(object: CatalogObject): boolean {
  return object.kind === "table" && object.outside?.isGone === true;
}

/** Throws if an outside catalog has said that the table cannot be used. */
export function checkUsable({ name, outside }: Table): void {
  if (outside?.problem) throw new UserError(`Cannot use the table ${fullName(name)}. ${outside.problem}`);
}

export function kindOf(object: CatalogObject): CatalogObject["kind"] | "materialized table" {
  return isMaterialized(object) ? "materialized table" : object.kind;
}

/** Every part is quoted, as Flink prints it. */
export function fullName(name: readonly string[]): string {
  return name.map(quoteName).join(".");
}

export function connectorTableOf({ name, schema, partitionBy, options, distribution, comment }: Table): ConnectorTable {
  const [distributedBy, buckets] = [distribution?.columns, distribution?.buckets ?? undefined];
  return { name: name[2], schema, partitionBy, options, distributedBy, buckets, ...(comment && { comment }) };
}
