/** An aggregate function as SQL has it: its documentation, its type rule, and how it lowers to primitives. */

import type { Expr } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { isNumeric, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { Callee, Documented } from "../definition.ts";
import type { AggregateName } from "./registry.ts";

export interface AggregateFunction extends Documented {
  readonly kind: "aggregate";
  /** Set if its primitives must see the rows in order: that of the call's ORDER BY, and then of arrival. */
  readonly dependsOnOrder?: boolean;
  /** Returns the call's value, or undefined if the arguments do not fit. COUNT(*) has no arguments. */
  lower(args: readonly Expr[], use: AggregateUse): Expr | undefined;
}

/** One written call, as the function that lowers it sees it. */
export interface AggregateUse {
  readonly distinct: boolean;
  /** RESPECT or IGNORE NULLS, or NULL or ABSENT ON NULL. */
  readonly nulls: "respect" | "ignore" | null;
  readonly lossyValues: LossyValues;
  /** Whether it is in a subquery whose condition reads the outer query. */
  readonly isCorrelated: boolean;
  /** Adds a primitive, under the call's own DISTINCT and FILTER, and returns its result. */
  primitive(name: AggregateName, args: readonly Expr[], type: SqlType, options?: PrimitiveOptions): Expr;
}

export interface PrimitiveOptions {
  /** The primitive's value over no rows. Without one it is NULL then, and also when every value is NULL. */
  readonly empty?: Value;
  readonly distinct?: boolean;
  readonly keepNulls?: boolean;
  readonly separator?: string;
  readonly fractions?: readonly number[];
  readonly callee?: Callee;
}

export function unary(
  name: string,
  summary: string,
  accepts: (type: SqlType) => boolean,
  lower: (value: Expr, use: AggregateUse) => Expr,
): AggregateFunction {
  return {
    kind: "aggregate",
    name,
    usage: `${name}([DISTINCT] ${accepts === isNumeric ? "number" : "value"})`,
    summary,
    lower: (args, use) => (args.length === 1 && accepts(args[0].type) ? lower(args[0], use) : undefined),
  };
}

export const isTyped = (type: SqlType): boolean => type.kind !== "NULL";
