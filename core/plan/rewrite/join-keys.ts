/** Turns the equalities of a join's condition into its keys. An operand that is not a column is computed below. */

import { castTo, isCallOf, tryCastTo, volatilityOf } from "../../functions/calls/call.ts";
import { castCanOverflow } from "../../functions/operators/cast.ts";
import { columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import { physicalOf } from "../../types/physical.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { decimal, MAX_DECIMAL_PRECISION } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import type { JoinKey, Plan } from "../nodes/plan.ts";
import { withSortedMaps } from "./map-keys.ts";
import { canSink } from "./screens.ts";
import { conditionOf, filtered, split, termsOf } from "./terms.ts";

interface KeyOperands {
  readonly left: Expr;
  readonly right: Expr;
  readonly nullsMatch: boolean;
}

/** Null unless the term equates something of the left side with something of the right. */
export function keyOperands(term: Expr, isLeft: (column: number) => boolean): KeyOperands | null {
  if (!isCallOf(term, "=", "IS NOT DISTINCT FROM") || volatilityOf(term)) {
    return null;
  }
  const onSide = (wantsLeft: boolean): Expr | undefined =>
    term.args.find(
      (arg) => columnsRead(arg).length > 0 && columnsRead(arg).every((column) => isLeft(column) === wantsLeft),
    );
  const [left, right] = [onSide(true), onSide(false)];
  return left && right ? withOneEncoding({ left, right, nullsMatch: term.name !== "=" }) : null;
}

/** DECIMALs too wide for a common type are compared as they are. One that overflows the cast is NULL, and equals nothing. */
function withOneEncoding(operands: KeyOperands): KeyOperands | null {
  const { left, right, nullsMatch } = operands;
  if (left.type.kind !== "DECIMAL" || right.type.kind !== "DECIMAL") {
    const sorted = { left: withSortedMaps(left), right: withSortedMaps(right), nullsMatch };
    return physicalOf(left.type) === physicalOf(right.type) ? sorted : null;
  }
  if (left.type.scale === right.type.scale && physicalOf(left.type) === physicalOf(right.type)) return operands;
  const type = decimal(MAX_DECIMAL_PRECISION, Math.max(left.type.scale, right.type.scale));
  const encoded = (operand: Expr): Expr => (castCanOverflow(operand.type, type) ? tryCastTo : castTo)(operand, type);
  return nullsMatch ? null : { left: encoded(left), right: encoded(right), nullsMatch };
}

export function extractJoinKeys(node: Plan, lossyValues: LossyValues): Plan {
  if (node.kind !== "join") return node;
  const width = node.left.fields.length;
  // What is volatile goes above an inner join, where its value can be kept with the row.
  const [lifted, terms] = split(
    termsOf(node.condition),
    (term) => node.type === "inner" && volatilityOf(term) !== undefined,
  );
  const added = { left: [] as Expr[], right: [] as Expr[] };
  const columnFor = (side: "left" | "right", operand: Expr): number =>
    operand.kind === "column" ? operand.index : node[side].fields.length + added[side].push(operand) - 1;
  const keys: JoinKey[] = [...node.keys];
  const rest = terms.filter((term, index) => {
    const operands = keyOperands(term, (column) => column < width);
    // Terms that can fail come last, so one that comes first has no guard: the join would try it on every row anyway.
    if (!operands || (!canSink(term, lossyValues) && (index > 0 || keys.length > 0))) return true;
    const right = renumberColumns(operands.right, (column) => column - width);
    keys.push({
      left: columnFor("left", operands.left),
      right: columnFor("right", right),
      nullsMatch: operands.nullsMatch,
    });
    return false;
  });
  const placeOf = (column: number): number => (column < width ? column : column + added.left.length);
  const condition = conditionOf(rest.map((term) => renumberColumns(term, placeOf)));
  const join = build.join(build.extend(node.left, added.left), build.extend(node.right, added.right), {
    ...node,
    keys,
    condition,
  });
  return filtered(build.pick(join, build.positionsOf(node).map(placeOf)), lifted);
}
