import type { SortKey } from "../../types/sort-key.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Callee } from "../definition.ts";
import type { AggregateName } from "./registry.ts";

/** A call of a primitive, over columns of a plan node's input. */
export interface AggregateCall {
  readonly name: AggregateName;
  /** None for COUNT(*). The JSON aggregates take their value as JSON text, after the key if there is one. */
  readonly args: readonly number[];
  /** A SUM has its argument's kind, and its scale if DECIMAL. Or it has a type that holds any sum: see `exact-sums.ts`. */
  readonly type: SqlType;
  readonly distinct: boolean;
  /** A BOOLEAN column: only the rows where it is TRUE count. */
  readonly filter: number | null;
  /** The order in which an order-sensitive aggregate sees its rows; by default, their number. */
  readonly order: readonly SortKey[];
  /** Whether NULL values count, for the aggregates that have the choice. */
  readonly keepNulls: boolean;
  /** What LISTAGG puts between its values. */
  readonly separator?: string;
  /** PERCENTILE gives an array, with a result for each of these. Its arguments are a value and perhaps how often it counts. */
  readonly fractions?: readonly number[];
  /** The function of USER_AGGREGATE. */
  readonly callee?: Callee;
}
