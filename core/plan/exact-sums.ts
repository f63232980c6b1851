/**
 * A sum is kept exactly, and only its result must fit its type. So the order of the rows, a row that is deleted again
 * and the parts in which a sum is worked out cannot make it overflow.
 */

import type { AggregateCall } from "../functions/aggregates/call.ts";
import { INTEGER_TOTAL } from "../functions/aggregates/sums.ts";
import { fitTo } from "../functions/calls/call.ts";
import { SATURATED_PRECISION } from "../functions/operators/fitting.ts";
import { columnRef, type Expr } from "../types/expression.ts";
import { isInteger, type SqlType, withNullable } from "../types/sql-type.ts";
import { aggregateText } from "./column-text.ts";
import type { Aggregate, Over } from "./nodes/plan.ts";

export interface ExactSums<Node> {
  /** Its sums have types that hold any result. It keeps the same state as the given node. */
  readonly exact: Node;
  /** The given node's columns, from those of `exact`. Undefined if they are the same. */
  readonly fitted?: readonly Expr[];
}

export function withExactSums<Node extends Aggregate | Over>(node: Node): ExactSums<Node> {
  const firstCall = node.fields.length - node.calls.length;
  const fields = [...node.fields];
  const fitted: Expr[] = fields.map(({ type }, column) => columnRef(column, type));
  const widened = (call: AggregateCall, index: number): AggregateCall => {
    const type = exactTypeOf(call, node.input.fields[call.args[0]]?.type);
    if (!type) return call;
    const column = firstCall + index;
    const declared = fields[column].type;
    fields[column] = { ...fields[column], type: withNullable(type, declared.nullable) };
    fitted[column] = {
      ...fitTo(columnRef(column, fields[column].type), declared, aggregateText(call, node.input)),
      type: declared,
    };
    return { ...call, type: fields[column].type };
  };
  const calls = node.calls.map((call, index) => {
    if (!("kind" in call)) return widened(call, index);
    return call.kind === "aggregate" ? { ...call, call: widened(call.call, index) } : call;
  });
  return fitted.some((expr) => expr.kind === "call") ? { exact: { ...node, calls, fields }, fitted } : { exact: node };
}

/** The type in which a SUM of such terms is kept, if that is not its own. */
export function exactTypeOf({ name, type }: AggregateCall, term: SqlType | undefined): SqlType | undefined {
  if (name !== "SUM") return undefined;
  if (isInteger(type)) return INTEGER_TOTAL;
  const canSaturate = type.kind === "DECIMAL" && term?.kind === "DECIMAL" && type.precision < SATURATED_PRECISION;
  return canSaturate ? { ...type, precision: SATURATED_PRECISION } : undefined;
}
