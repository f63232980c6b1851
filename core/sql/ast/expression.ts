/** The syntax tree of expressions. It keeps what was meant, not how it was spelled: parentheses leave no node. */
import type { Span } from "../../errors.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Query } from "./query.ts";

export interface Located {
  readonly span: Span;
}

/** A name without its quotes. Names are case-sensitive, quoted or not. */
export interface Identifier extends Located {
  readonly name: string;
}

/** `a` or `a.b.c`. */
export interface Name extends Located {
  readonly parts: readonly Identifier[];
}

export type Expression = (
  | NameExpression
  | Star
  | LiteralExpression
  | Parameter
  | Keyword
  | Operation
  | FunctionCall
  | Case
  | Cast
  | FieldAccess
  | Subquery
  | QuantifiedSubquery
) & {
  /** The word before it in `SUM(ALL -x)`, which its author may have meant as a column. */
  readonly afterAll?: Identifier;
};

/** A column, perhaps after its table's name, perhaps followed by the fields of a ROW. */
export interface NameExpression extends Name {
  readonly kind: "name";
}

/** `*` or `t.*`: a select item, or the argument of COUNT(*). */
export interface Star extends Located {
  readonly kind: "star";
  readonly qualifier: readonly Identifier[];
}

export type LiteralExpression =
  | (Located & { readonly kind: "null" })
  /** UNKNOWN is null. */
  | (Located & { readonly kind: "boolean"; readonly value: boolean | null })
  /** As written, with its sign if it has one: `12`, `-1.50`, `1E3`. */
  | (Located & { readonly kind: "number"; readonly text: string })
  | (Located & { readonly kind: "string"; readonly value: string })
  | (Located & { readonly kind: "binary"; readonly value: Uint8Array })
  | TemporalLiteral
  | IntervalLiteral;

export interface TemporalLiteral extends Located {
  readonly kind: "temporal";
  readonly type: "DATE" | "TIME" | "TIMESTAMP" | "TIMESTAMP_LTZ";
  /** Unchecked. */
  readonly text: string;
}

export type IntervalUnit = "YEAR" | "QUARTER" | "MONTH" | "WEEK" | "DAY" | "HOUR" | "MINUTE" | "SECOND";

/** `INTERVAL 'text' unit [TO lastUnit]`. */
export interface IntervalLiteral extends Located {
  readonly kind: "interval";
  readonly text: string;
  readonly unit: IntervalUnit;
  readonly lastUnit: IntervalUnit | null;
  readonly type: "INTERVAL_YEAR_MONTH" | "INTERVAL_DAY_TIME";
  /** Months or milliseconds. */
  readonly value: number;
}

/** `?` or `$1`, numbered from 0 through the whole script. */
export interface Parameter extends Located {
  readonly kind: "parameter";
  readonly index: number;
}

/** An upper-case word of an operation's own syntax, such as the unit of EXTRACT. Units are singular. */
export interface Keyword extends Located {
  readonly kind: "keyword";
  readonly word: string;
}

export type InfixName = "+" | "-" | "*" | "/" | "%" | "||" | Comparison | "IS DISTINCT FROM" | "IS NOT DISTINCT FROM";
export type Comparison = "=" | "<>" | "<" | "<=" | ">" | ">=";
export type PostfixName = "IS NULL" | "IS NOT NULL" | "IS TRUE" | "IS NOT TRUE" | "IS FALSE" | "IS NOT FALSE";
export type ClockName = "CURRENT_DATE" | "CURRENT_TIME" | "CURRENT_TIMESTAMP" | "LOCALTIME" | "LOCALTIMESTAMP";

/** Keywords are in capitals below. Every optional clause is filled in with its default. */
export type OperationName =
  | InfixName
  | PostfixName
  | ClockName
  | "NEGATE"
  | "NOT" // also around NOT LIKE, NOT IN, NOT BETWEEN and IS NOT JSON
  | "AND" // two or more terms
  | "OR"
  | "IN" // x, items…
  | "= ANY" // x, an array or a single value
  | "BETWEEN" // x, low, high
  | "BETWEEN SYMMETRIC"
  | "LIKE" // s, pattern[, escape]
  | "SIMILAR TO"
  | "OVERLAPS" // start, end, start, end
  | "TIME DIFFERENCE" // a, b, MONTH | SECOND
  | "ITEM" // collection, index or key
  | "ARRAY"
  | "MAP" // key, value, …
  | "ROW" // also (a, b)
  | "EXTRACT" // UNIT, x
  | "FLOOR" // x, UNIT; with no unit it is a plain call
  | "CEIL"
  | "TRIM" // BOTH | LEADING | TRAILING, characters, s
  | "POSITION" // needle, s[, from]
  | "SUBSTRING" // s, from[, length]
  | "OVERLAY" // s, placing, from[, length]
  | "TIMESTAMPADD" // UNIT, n, t
  | "TIMESTAMPDIFF" // UNIT, a, b
  | "IS JSON" // s, VALUE | OBJECT | ARRAY | SCALAR
  | "JSON_EXISTS" // json, path, TRUE | FALSE | UNKNOWN | ERROR
  | "JSON_VALUE" // json, path, CAST(NULL AS type), NULL | ERROR | DEFAULT on empty, default, the same on error, default
  | "JSON_QUERY" // json, path, CAST(NULL AS type), WITHOUT | CONDITIONAL | UNCONDITIONAL, then on empty and on error NULL | ERROR | EMPTY_ARRAY | EMPTY_OBJECT
  | "JSON_OBJECT" // NULL | ABSENT, key, value, …
  | "JSON_ARRAY"; // NULL | ABSENT, value, …

/** An operator, or a scalar function with a syntax of its own. */
export interface Operation extends Located {
  readonly kind: "operation";
  readonly name: OperationName;
  readonly args: readonly Expression[];
}

/** `name(args)`: a scalar, aggregate or window function. */
export interface FunctionCall extends Located {
  readonly kind: "call";
  /** In upper case. A function of the catalog may have its database before it, and its catalog before that. */
  readonly name: Identifier & { readonly qualifier?: readonly string[] };
  /** COUNT(*) has a star, and JSON_OBJECTAGG its key and value. */
  readonly args: readonly Expression[];
  readonly distinct: boolean;
  /** RESPECT or IGNORE NULLS; for the JSON aggregates, NULL or ABSENT ON NULL. */
  readonly nulls: "respect" | "ignore" | null;
  /** WITHIN GROUP, or an ORDER BY after the arguments. */
  readonly order: readonly OrderItem[];
  readonly filter: Expression | null;
  readonly over: WindowSpecification | null;
}

export interface OrderItem extends Located {
  readonly expression: Expression;
  readonly descending: boolean;
  readonly nulls: "first" | "last" | null;
}

export interface WindowSpecification extends Located {
  /** The named window that it builds on. `OVER w` is `OVER (w)`. */
  readonly base: Identifier | null;
  readonly partitionBy: readonly Expression[];
  readonly orderBy: readonly OrderItem[];
  readonly frame: WindowFrame | null;
}

export interface WindowFrame extends Located {
  readonly unit: "rows" | "range";
  /** `unbounded` is PRECEDING at the start and FOLLOWING at the end. */
  readonly start: WindowBound;
  readonly end: WindowBound;
}

export type WindowBound =
  | { readonly kind: "unbounded" | "current" }
  | { readonly kind: "preceding" | "following"; readonly offset: Expression };

export interface Case extends Located {
  readonly kind: "case";
  readonly operand: Expression | null;
  /** With an operand, a branch may list several values: `WHEN 1, 2 THEN`. */
  readonly branches: readonly { readonly when: readonly Expression[]; readonly result: Expression }[];
  readonly otherwise: Expression | null;
}

export interface Cast extends Located {
  readonly kind: "cast";
  readonly name: "CAST" | "TRY_CAST";
  readonly operand: Expression;
  readonly type: SqlType;
  /** Set for `x::type` where Postgres's cast may differ from a CAST: to an integer or to text. */
  readonly isPostfix?: true;
  /** Set if the type was written as JSON or JSONB, which is STRING unless the operand is a JSON value already. */
  readonly isJson?: true;
}

/** `.field` after anything but a name, as in `items[1].price`. */
export interface FieldAccess extends Located {
  readonly kind: "field";
  readonly operand: Expression;
  readonly field: Identifier;
}

/** `(query)` as a value, or `EXISTS (query)`. */
export interface Subquery extends Located {
  readonly kind: "subquery" | "exists";
  readonly query: Query;
}

/** `x > ALL (query)` and the like. `x IN (query)` is `x = ANY (query)`. */
export interface QuantifiedSubquery extends Located {
  readonly kind: "quantified";
  readonly operand: Expression;
  readonly comparison: Comparison;
  readonly quantifier: "ANY" | "ALL";
  readonly query: Query;
}
