/** The syntax tree of statements. A statement's span leaves out its semicolon. */
import type { UserForm } from "../../types/expression.ts";
import type { Field, SqlType } from "../../types/sql-type.ts";
import type { AccessStatement } from "./access.ts";
import type { Expression, Identifier, Located, Name } from "./expression.ts";
import type { Hint, Option, Query, UnparsedQuery } from "./query.ts";
import type {
  Assignment,
  MaterializedDefinition,
  MaterializedTableChange,
  OptionChange,
  PlainTableChange,
  Rename,
  TableClauses,
  TableLike,
} from "./table.ts";

export type Statement = DataStatement | DefinitionStatement | InspectionStatement | SessionStatement | AccessStatement;

export type DataStatement = QueryStatement | Insert | Update | Delete | Truncate | Analyze | StatementSet | Assert;

export interface QueryStatement extends Located {
  readonly kind: "query";
  readonly query: Query;
  /** WATCH: it goes on, and gives a changelog. */
  readonly isWatched?: true;
}

export interface Insert extends Located {
  readonly kind: "insert";
  readonly overwrite: boolean;
  readonly table: Name;
  readonly hints: readonly Hint[];
  readonly partition: readonly Assignment[];
  readonly columns: readonly Identifier[];
  readonly query: Query;
}

export interface Update extends Located {
  readonly kind: "update";
  readonly table: Name;
  readonly alias: Identifier | null;
  readonly assignments: readonly Assignment[];
  readonly where: Expression | null;
}

export interface Delete extends Located {
  readonly kind: "delete";
  readonly table: Name;
  readonly alias: Identifier | null;
  readonly where: Expression | null;
}

export interface Truncate extends Located {
  readonly kind: "truncate";
  readonly table: Name;
}

export interface Analyze extends Located {
  readonly kind: "analyze";
  readonly table: Name;
  /** A column may come without a value. */
  readonly partition: readonly { readonly column: Identifier; readonly value: Expression | null }[];
  /** Null for ALL COLUMNS. */
  readonly columns: readonly Identifier[] | null;
}

/** `EXECUTE STATEMENT SET BEGIN … END`, or `BEGIN STATEMENT SET; … END` in one script. */
export interface StatementSet extends Located {
  readonly kind: "statementSet";
  readonly inserts: readonly Insert[];
}

/** `ASSERT (actual) EQUALS (expected)`. */
export interface Assert extends Located {
  readonly kind: "assert";
  readonly actual: Query;
  /** Null for `()`, which stands for no rows. */
  readonly expected: Query | null;
}

export type DefinitionStatement =
  | CreateNamespace
  | CreateTable
  | CreateView
  | CreateFunction
  | CreateMaterializedTable
  | AlterNamespace
  | AlterTable
  | AlterView
  | AlterMaterializedTable
  | Drop;

/** A catalog's name has one part, a database's one or two, and any other one to three. */
export type ObjectKind = "catalog" | "database" | "table" | "view" | "materializedTable" | "function";

interface Create extends Located {
  readonly name: Name;
  readonly ifNotExists: boolean;
}

export interface CreateNamespace extends Create {
  readonly kind: "createCatalog" | "createDatabase";
  readonly comment: string | null;
  readonly options: readonly Option[];
}

export interface CreateTable extends Create, TableClauses {
  readonly kind: "createTable";
  readonly temporary: boolean;
  /** REPLACE TABLE needs the table to exist, and CREATE OR REPLACE TABLE does not. */
  readonly replace: "never" | "ifExists" | "always";
  readonly like: TableLike | null;
  readonly query: Query | null;
}

export interface CreateView extends Create {
  readonly kind: "createView";
  readonly temporary: boolean;
  readonly orReplace: boolean;
  readonly columnNames: readonly Identifier[];
  readonly comment: string | null;
  readonly query: Query | UnparsedQuery;
}

export interface CreateFunction extends Create {
  readonly kind: "createFunction";
  readonly temporary: boolean;
  readonly orReplace: boolean;
  /** Absent for a scalar function. */
  readonly form?: UserForm;
  readonly parameters: readonly Field[];
  /** For a table function, the ROW of its columns. */
  readonly returns: SqlType;
  readonly isDeterministic: boolean;
  readonly takesNulls: boolean;
  readonly comment: string | null;
  readonly body:
    | { readonly language: "SQL"; readonly expression: Expression }
    | (Located & { readonly language: "TYPESCRIPT"; readonly source: string });
}

export interface CreateMaterializedTable extends Create {
  readonly kind: "createMaterializedTable";
  readonly orAlter: boolean;
  readonly definition: MaterializedDefinition;
}

export interface AlterNamespace extends Located {
  readonly kind: "alterCatalog" | "alterDatabase";
  readonly name: Name;
  readonly change: OptionChange | { readonly kind: "setComment"; readonly comment: string };
}

export interface AlterTable extends Located {
  readonly kind: "alterTable";
  readonly name: Name;
  readonly ifExists: boolean;
  readonly change: PlainTableChange;
}

export interface AlterView extends Located {
  readonly kind: "alterView";
  readonly name: Name;
  readonly change: Rename | { readonly kind: "redefine"; readonly query: Query | UnparsedQuery };
}

/** This also stands for `CREATE OR ALTER MATERIALIZED TABLE t REFRESH`. */
export interface AlterMaterializedTable extends Located {
  readonly kind: "alterMaterializedTable";
  readonly name: Name;
  readonly ifExists: boolean;
  readonly change: MaterializedTableChange;
}

export interface Drop extends Located {
  readonly kind: "drop";
  readonly object: ObjectKind;
  readonly name: Name;
  readonly temporary: boolean;
  readonly ifExists: boolean;
  readonly cascade: boolean;
}

export type InspectionStatement =
  Show | ShowCurrent | ShowCreate | ShowPartitions | Describe | DescribeQuery | DescribeJob | Explain | ExplainTable;

export type Listing =
  | "catalogs"
  | "databases"
  | "tables"
  | "views"
  | "materializedTables"
  | "columns"
  | "functions"
  | "userFunctions"
  | "jobs";

export interface Show extends Located {
  readonly kind: "show";
  readonly listing: Listing;
  /** FROM or IN: the catalog of the databases, the table of the columns (always present), else a database. */
  readonly from: Name | null;
  readonly like: { readonly pattern: string; readonly negated: boolean; readonly ignoreCase: boolean } | null;
}

export interface ShowCurrent extends Located {
  readonly kind: "showCurrent";
  readonly object: "catalog" | "database";
}

export interface ShowCreate extends Located {
  readonly kind: "showCreate";
  readonly object: Exclude<ObjectKind, "database">;
  readonly orAlter: boolean;
  readonly name: Name;
}

export interface ShowPartitions extends Located {
  readonly kind: "showPartitions";
  readonly table: Name;
  readonly partition: readonly Assignment[];
}

export interface Describe extends Located {
  readonly kind: "describe";
  /** `table` covers views and materialized tables. */
  readonly object: "catalog" | "database" | "table" | "function";
  readonly extended: boolean;
  readonly name: Name;
}

export interface DescribeQuery extends Located {
  readonly kind: "describeQuery";
  readonly query: Query;
}

export interface DescribeJob extends Located {
  readonly kind: "describeJob";
  readonly jobId: string;
}

export type ExplainDetail = "CHANGELOG_MODE" | "ESTIMATED_COST" | "JSON_EXECUTION_PLAN" | "PLAN_ADVICE";

export interface Explain extends Located {
  readonly kind: "explain";
  readonly details: readonly ExplainDetail[];
  /** A CREATE TABLE has a query. */
  readonly statement: QueryStatement | Insert | StatementSet | CreateTable | CreateMaterializedTable;
}

export interface ExplainTable extends Located {
  readonly kind: "explainMaterializedTable";
  readonly details: readonly ExplainDetail[];
  readonly name: Name;
}

export type SessionStatement =
  | (Located & { readonly kind: "use"; readonly object: "catalog" | "database"; readonly name: Name })
  /** With no option, it lists the settings. */
  | (Located & { readonly kind: "set"; readonly option: Option | null })
  /** With no key, it resets them all. */
  | (Located & { readonly kind: "reset"; readonly key: string | null })
  | (Located & { readonly kind: "flush"; readonly table: Name | null })
  /** FLUSH WITH DRAIN, which ends the input of a test. */
  | (Located & { readonly kind: "drain" })
  | (Located & { readonly kind: "resumeJob"; readonly jobId: string; readonly options: readonly Option[] })
  | (Located & {
      readonly kind: "stopJob";
      readonly jobId: string;
      readonly savepoint: boolean;
      readonly drain: boolean;
    });
