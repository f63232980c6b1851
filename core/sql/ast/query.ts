/** The syntax tree of queries. */
import type { Field } from "../../types/sql-type.ts";
import type { Expression, Identifier, Located, Name, OrderItem, WindowSpecification } from "./expression.ts";

/** `TABLE t` is parsed as `SELECT * FROM t`. */
export type Query = Select | ValuesQuery | SetOperation | OrderedQuery | WithQuery;

/** Stands for a query, or another part of a statement, whose tree is made when it is needed. */
export interface UnparsedQuery extends Located {
  readonly kind: "unparsed";
  /** Of the whole statement, which comes after so many characters and placeholders of its script. */
  readonly text: string;
  readonly offset: number;
  readonly parameters: number;
  /** Of a statement that has yet to be checked and put in order: the tables that its query names, and its hints. */
  readonly names?: readonly Name[];
  readonly calls?: string[][];
  readonly hints?: readonly Hint[];
}

export interface Select extends Located {
  readonly kind: "select";
  readonly hints: readonly Hint[];
  readonly distinct: boolean;
  readonly items: readonly SelectItem[];
  readonly from: TableExpression | null;
  readonly where: Expression | null;
  readonly groupBy: readonly GroupingElement[] | null;
  /** Set by GROUP BY DISTINCT, which takes equal grouping sets once. */
  readonly hasDistinctSets?: boolean;
  readonly having: Expression | null;
  readonly windows: readonly NamedWindow[];
  readonly qualify: Expression | null;
}

export interface SelectItem extends Located {
  readonly expression: Expression;
  readonly alias: Identifier | null;
}

export type GroupingElement =
  /** `a`, `(a, b)` or `()`. */
  | (Located & { readonly kind: "keys"; readonly keys: readonly Expression[] })
  /** The elements of ROLLUP and CUBE are all `keys`. */
  | (Located & { readonly kind: "rollup" | "cube" | "sets"; readonly elements: readonly GroupingElement[] });

export interface NamedWindow extends Located {
  readonly name: Identifier;
  readonly window: WindowSpecification;
}

export interface ValuesQuery extends Located {
  readonly kind: "values";
  readonly rows: readonly (Located & { readonly values: readonly Expression[] })[];
}

export interface SetOperation extends Located {
  readonly kind: "setOperation";
  readonly operator: "UNION" | "INTERSECT" | "EXCEPT";
  readonly all: boolean;
  readonly left: Query;
  readonly right: Query;
}

/** ORDER BY, LIMIT (or FETCH) and OFFSET. Over a SELECT, the order may use that SELECT's input. */
export interface OrderedQuery extends Located {
  readonly kind: "ordered";
  readonly query: Query;
  readonly orderBy: readonly OrderItem[];
  /** A number or a parameter. */
  readonly limit: Expression | null;
  readonly offset: Expression | null;
}

export interface WithQuery extends Located {
  readonly kind: "with";
  readonly definitions: readonly (Located & { readonly alias: TableAlias; readonly query: Query })[];
  readonly query: Query;
}

/** `'key' = 'value'`. */
export interface Option extends Located {
  readonly key: string;
  readonly value: string;
}

/** `NAME`, `NAME(a, b)` or `NAME('key' = 'value', …)` in a hint comment. */
export interface Hint extends Located {
  /** In upper case. */
  readonly name: string;
  readonly args: readonly string[];
  readonly options: readonly Option[];
}

export type TableExpression = SingleTable | JoinedTable;

export type SingleTable =
  NamedTable | DerivedTable | UnnestTable | WindowTable | PivotTable | UnpivotTable | ChangelogTable | MatchTable;

export interface TableAlias extends Located {
  readonly name: Identifier;
  /** Empty unless the columns are renamed. */
  readonly columns: readonly Identifier[];
}

export interface NamedTable extends Located {
  readonly kind: "table";
  readonly name: Name;
  /** Set if a path stands in the name's place. The name is then only what qualifies its columns. */
  readonly files?: FileClauses;
  readonly hints: readonly Hint[];
  /** FOR SYSTEM_TIME AS OF. */
  readonly asOf: Expression | null;
  readonly alias: TableAlias | null;
}

/** Its span is that of the path. */
export interface FileClauses extends Located {
  /** A file, a folder or a glob. */
  readonly path: string;
  readonly columns: readonly Field[];
  /** Whether the files have columns besides those: there is no list, or it starts with `*`. */
  readonly infers: boolean;
  readonly partitionBy: readonly string[];
}

export interface DerivedTable extends Located {
  readonly kind: "derived";
  readonly query: Query;
  readonly lateral: boolean;
  readonly alias: TableAlias | null;
}

/** Always lateral. */
export interface UnnestTable extends Located {
  readonly kind: "unnest";
  readonly collections: readonly Expression[];
  /** Set for `TABLE(f(…))`, whose one collection is the call of a user's table function. */
  readonly isCall?: true;
  readonly ordinality: boolean;
  readonly alias: TableAlias | null;
}

/** A window table function, with its arguments put in place whether they were named or not. */
export interface WindowTable extends Located {
  readonly kind: "window";
  readonly shape: "TUMBLE" | "HOP" | "CUMULATE" | "SESSION";
  readonly input: NamedTable | DerivedTable;
  /** SESSION's. */
  readonly partitionBy: readonly Name[];
  readonly time: Identifier;
  /** The length of a window, or the gap of a SESSION. */
  readonly size: Expression;
  /** HOP's slide and CUMULATE's step. */
  readonly step: Expression | null;
  readonly offset: Expression | null;
  readonly alias: TableAlias | null;
}

/** A conversion between a table that changes and a log, with its arguments put in place whether they were named or not. */
export interface ChangelogTable extends Located {
  readonly kind: "changelog";
  readonly name: "FROM_CHANGELOG" | "TO_CHANGELOG";
  readonly input: NamedTable | DerivedTable;
  readonly partitionBy: readonly Name[];
  readonly orderBy: readonly OrderItem[];
  readonly op: Identifier | null;
  readonly mapping: Expression | null;
  /** `error_handling` or `produces_full_deletes`. */
  readonly policy: Expression | null;
  readonly alias: TableAlias | null;
}

/** `input PIVOT (aggregates FOR axes IN (cells))`. */
export interface PivotTable extends Located {
  readonly kind: "pivot";
  readonly input: SingleTable;
  readonly aggregates: readonly SelectItem[];
  readonly axes: readonly Identifier[];
  /** Each has a value for each axis. */
  readonly cells: readonly (Located & { readonly values: readonly Expression[]; readonly alias: Identifier | null })[];
  readonly alias: TableAlias | null;
}

/** `input UNPIVOT (measures FOR axes IN (cells))`. */
export interface UnpivotTable extends Located {
  readonly kind: "unpivot";
  readonly input: SingleTable;
  readonly includesNulls: boolean;
  readonly measures: readonly Identifier[];
  readonly axes: readonly Identifier[];
  /** Each has a column for each measure, and either a value for each axis or none. */
  readonly cells: readonly (Located & {
    readonly columns: readonly Identifier[];
    readonly values: readonly Expression[];
  })[];
  readonly alias: TableAlias | null;
}

/** `input MATCH_RECOGNIZE (…)`, with one row for each match. */
export interface MatchTable extends Located {
  readonly kind: "match";
  readonly input: NamedTable | DerivedTable | WindowTable;
  readonly partitionBy: readonly Expression[];
  readonly order: readonly OrderItem[];
  readonly measures: readonly { readonly expression: Expression; readonly name: Identifier }[];
  readonly skip: AfterMatch<Identifier>;
  readonly pattern: readonly PatternTerm[];
  readonly within: Expression | null;
  readonly definitions: readonly { readonly variable: Identifier; readonly condition: Expression }[];
  readonly alias: TableAlias | null;
}

/** Where the next match may begin: after the first row of this one, after its last, or at a row of a variable. */
export type AfterMatch<Variable> =
  { readonly to: "next" | "past" } | { readonly to: "first" | "last"; readonly variable: Variable };

/** How many rows in a row a pattern variable takes. */
export interface Quantifier {
  readonly least: number;
  /** Null if there is no bound. */
  readonly most: number | null;
  readonly isReluctant: boolean;
}

export interface PatternTerm extends Located, Quantifier {
  readonly variable: Identifier;
}

/** A comma is a cross join. CROSS APPLY and OUTER APPLY are cross and left joins with a lateral right side. */
export interface JoinedTable extends Located {
  readonly kind: "join";
  readonly type: "inner" | "left" | "right" | "full" | "cross";
  readonly left: TableExpression;
  readonly right: TableExpression;
  /** Null for a cross join alone. */
  readonly condition: JoinCondition | null;
}

export type JoinCondition =
  | { readonly kind: "on"; readonly predicate: Expression }
  | { readonly kind: "using"; readonly columns: readonly Identifier[] }
  | { readonly kind: "natural" };
