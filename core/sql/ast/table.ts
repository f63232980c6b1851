/** The syntax tree of what defines and alters a table, materialized or not. */
import type { SqlType } from "../../types/sql-type.ts";
import type { Expression, Identifier, IntervalLiteral, Located, Name, TemporalLiteral } from "./expression.ts";
import type { Option, Query, UnparsedQuery } from "./query.ts";

/** A PRIMARY KEY written on its column becomes an element of its own, after that column. */
export type TableElement = ColumnDefinition | WatermarkDefinition | PrimaryKeyDefinition;

interface Column extends Located {
  readonly name: Identifier;
  readonly comment: string | null;
  /** FIRST or AFTER, in ALTER alone. */
  readonly position: "first" | Identifier | null;
}

export type ColumnDefinition =
  | (Column & { readonly kind: "physical"; readonly type: SqlType })
  /** With no FROM, the key is the column's name. */
  | (Column & { readonly kind: "metadata"; readonly type: SqlType; readonly key: string; readonly virtual: boolean })
  | (Column & { readonly kind: "computed"; readonly expression: Expression });

export interface WatermarkDefinition extends Located {
  readonly kind: "watermark";
  readonly column: Identifier;
  readonly expression: Expression;
}

export interface PrimaryKeyDefinition extends Located {
  readonly kind: "primaryKey";
  readonly name: Identifier | null;
  readonly columns: readonly Identifier[];
}

export interface Distribution extends Located {
  readonly algorithm: "HASH" | "RANGE" | null;
  readonly columns: readonly Identifier[];
  readonly buckets: number | null;
}

/** The clauses that all tables share. One that was not written is empty or null. */
export interface TableClauses {
  readonly elements: readonly TableElement[];
  /** A list of bare names in place of the elements, which orders the columns of the query. */
  readonly columnNames: readonly Identifier[];
  readonly comment: string | null;
  readonly distribution: Distribution | null;
  readonly partitionBy: readonly Identifier[];
  readonly options: readonly Option[];
}

export type RefreshMode = "CONTINUOUS" | "FULL";

/** The interval is any literal: whoever resolves it checks its unit and its sign. */
export type Freshness = IntervalLiteral | (Located & { readonly kind: "downstream" });

export type StartMode = Located & { readonly resume: boolean } & (
    | { readonly kind: "FROM_BEGINNING" }
    | { readonly kind: "FROM_NOW"; readonly interval: IntervalLiteral | null }
    | { readonly kind: "FROM_TIMESTAMP"; readonly timestamp: TemporalLiteral }
  );

export interface MaterializedDefinition extends TableClauses {
  readonly startMode: StartMode | null;
  readonly freshness: Freshness | null;
  readonly refreshMode: RefreshMode | null;
  readonly query: Query | UnparsedQuery;
}

export type LikeFeature =
  "ALL" | "CONSTRAINTS" | "DISTRIBUTION" | "GENERATED" | "METADATA" | "OPTIONS" | "PARTITIONS" | "WATERMARKS";

export interface TableLike extends Located {
  readonly source: Name;
  readonly options: readonly {
    readonly strategy: "INCLUDING" | "EXCLUDING" | "OVERWRITING";
    readonly feature: LikeFeature;
  }[];
}

/** `column = value`, in a PARTITION clause or an UPDATE. */
export interface Assignment extends Located {
  readonly column: Identifier;
  readonly value: Expression;
}

export type OptionChange =
  | { readonly kind: "setOptions"; readonly options: readonly Option[] }
  | { readonly kind: "resetOptions"; readonly keys: readonly string[] };

export interface Rename {
  readonly kind: "rename";
  readonly to: Name;
}

/** What ALTER TABLE and ALTER MATERIALIZED TABLE share. */
export type TableChange =
  | OptionChange
  | Rename
  | { readonly kind: "add" | "modify"; readonly elements: readonly TableElement[] }
  | { readonly kind: "addDistribution" | "modifyDistribution"; readonly distribution: Distribution }
  | { readonly kind: "dropColumns"; readonly columns: readonly Identifier[] }
  | { readonly kind: "dropConstraint"; readonly name: Identifier }
  | { readonly kind: "dropPrimaryKey" | "dropWatermark" | "dropDistribution" };

export type PlainTableChange =
  | TableChange
  | { readonly kind: "renameColumn"; readonly from: Identifier; readonly to: Identifier }
  | {
      readonly kind: "addPartitions";
      readonly ifNotExists: boolean;
      readonly partitions: readonly { readonly values: readonly Assignment[]; readonly options: readonly Option[] }[];
    }
  | {
      readonly kind: "dropPartitions";
      readonly ifExists: boolean;
      readonly partitions: readonly (readonly Assignment[])[];
    };

export type MaterializedTableChange =
  | TableChange
  | { readonly kind: "suspend" | "rebuild" | "rollback" }
  | { readonly kind: "resume"; readonly options: readonly Option[] }
  | { readonly kind: "refresh"; readonly partition: readonly Assignment[] }
  | { readonly kind: "setFreshness"; readonly freshness: Freshness }
  | { readonly kind: "setRefreshMode"; readonly refreshMode: RefreshMode }
  /** `[clauses] AS query`. */
  | { readonly kind: "redefine"; readonly definition: MaterializedDefinition };
