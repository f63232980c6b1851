/**
 * Chooses the constants of a query that its plan can have as parameters: those that the outermost WHERE compares with
 * a column, whether they are literals or placeholders. No type, name or error of binding depends on such a value, only on
 * its type. Any other constant may decide the plan, as LIMIT's does, so the plan holds only for that value.
 */
import { parameter } from "../../functions/operators/parameter.ts";
import type { Expression, LiteralExpression, Operation } from "../../sql/ast/expression.ts";
import type { Query } from "../../sql/ast/query.ts";
import { parametersIn } from "../../sql/ast/tree.ts";
import type { Expr, Literal } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { nodesOf, type Plan } from "../nodes/plan.ts";
import { comparedAs } from "../parameters.ts";

/** Asks the binder for a generic plan. */
export interface Lifted {
  /** The values with which the query is bound this time. */
  readonly values: readonly Literal[];
  /** The operands that may become parameters, each with its position in `values`. */
  readonly positions: ReadonlyMap<Expression, number>;
}

const COMPARISONS = ["=", "<>", "<", "<=", ">", ">=", "IN", "BETWEEN"];

/** Above any other node, the optimizer may need the value: `rank <= 3` makes a top-N. */
const TRANSPARENT_KINDS = ["scan", "normalize", "project", "filter", "join", "aggregate", "union"];

export function termsOf(node: Expression): Expression[] {
  return node.kind === "operation" && node.name === "AND" ? node.args.flatMap(termsOf) : [node];
}

/** A prepared statement asks at each execution. */
const liftable = new WeakMap<Query, Expression[]>();

/** The literals and placeholders that may become parameters, in the order of the text. */
export function liftableOperands(query: Query): Expression[] {
  return liftable.getOrInsertComputed(query, () => {
    const operands = comparedOperands(query);
    if (operands.every(({ kind }) => kind !== "parameter")) return operands;
    // `$1` may stand in several places, of which some may decide the plan.
    const places = Map.groupBy(parametersIn(query), ({ index }) => index);
    return operands.filter((operand) => operand.kind !== "parameter" || places.get(operand.index)?.length === 1);
  });
}

function comparedOperands(query: Query): Expression[] {
  if (query.kind === "ordered" || query.kind === "with") return comparedOperands(query.query);
  if (query.kind !== "select" || !query.where) return [];
  return termsOf(query.where).flatMap((term) => {
    if (term.kind !== "operation" || !COMPARISONS.includes(term.name)) return [];
    const isMirrored = term.args.length === 2 && term.name !== "IN" && term.args[1].kind === "name";
    const [column, ...operands] = isMirrored ? term.args.toReversed() : term.args;
    const areConstant = operands.every((operand) => operand.kind === "parameter" || isScalarLiteral(operand));
    return column.kind === "name" && areConstant ? operands : [];
  });
}

export function isScalarLiteral(node: Expression): node is LiteralExpression {
  return ["null", "boolean", "number", "string", "binary", "temporal"].includes(node.kind);
}

/** `bound` is the term with its values, as a filter of `input`. Each parameter takes the type that its value had there. */
export function withParameters(term: Expression, bound: Expr, input: Plan, lifted: Lifted, semantics: Semantics): Expr {
  if (term.kind !== "operation" || !term.args.some((arg) => lifted.positions.has(arg))) return bound;
  if (!nodesOf(input).every(({ kind }) => TRANSPARENT_KINDS.includes(kind))) return bound;
  const generic = (comparison: Expr, operands: Operation["args"]): Expr => {
    if (comparison.kind !== "call") return comparison;
    const args = comparison.args.map((arg, index) => {
      const position = lifted.positions.get(operands[index]);
      const isLifted = position !== undefined && comparedAs(lifted.values[position], arg.type, semantics);
      return isLifted ? parameter(position, arg.type) : arg;
    });
    return { ...comparison, args };
  };
  if (term.name !== "BETWEEN" || bound.kind !== "call") return generic(bound, term.args);
  const [operand, ...bounds] = term.args;
  return { ...bound, args: bound.args.map((half, index) => generic(half, [operand, bounds[index]])) };
}
