/**
 * A term that can overflow stays where it was written. Its screen is the same comparison in types too wide to overflow.
 * That passes every row which the term would, so it can sink below a join, or be its key, in the term's stead.
 */
import { call, canFail, castTo, isCallOf, nameOf, tryCastTo, volatilityOf } from "../../functions/calls/call.ts";
import { digitsOf } from "../../types/coercion.ts";
import { columnsRead, type Expr, subexpressions } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { BIGINT, decimal, isInteger, isNumeric, type SqlType } from "../../types/sql-type.ts";
import { comparisonsOf, isMovable, rejectsNulls } from "./terms.ts";

/** Undefined unless the term is a comparison that can overflow, and fail in no other way. */
export function screenOf(term: Expr, lossyValues: LossyValues): Expr | undefined {
  const [comparison] = comparisonsOf(term);
  if (!comparison || !onlyOverflows(term, lossyValues)) return undefined;
  const { left, operator, right } = comparison;
  // An operand that reads several columns is seldom of one side, and then only a key would gain.
  if (operator !== "=" && [left, right].some((operand) => columnsRead(operand).length > 1)) return undefined;
  const screen = call(operator, [left, right].map(operator === "=" ? exactOrNull : exact));
  return canFail(screen) ? undefined : screen;
}

/**
 * Whether the term is an equality that can overflow and has no screen. It is taken for a key as it stands, since an
 * overflow in a row that would have been dropped is a lesser harm than a join that compares every pair.
 */
function isUnscreenedKey(term: Expr, lossyValues: LossyValues): boolean {
  const [comparison] = comparisonsOf(term);
  const relatesColumns =
    comparison?.operator === "=" &&
    [comparison.left, comparison.right].every((operand) => columnsRead(operand).length > 0);
  return relatesColumns && onlyOverflows(term, lossyValues) && !screenOf(term, lossyValues);
}

/** Whether the term may go below a join, or before the other terms of its condition. */
export function canSink(term: Expr, lossyValues: LossyValues): boolean {
  return isMovable(term, lossyValues) || isUnscreenedKey(term, lossyValues);
}

/** What is left of a term that has no screen: that it needs these columns, which makes an outer join below it inner. */
export function nullScreensOf(term: Expr, lossyValues: LossyValues): Expr[] {
  if (!onlyOverflows(term, lossyValues)) return [];
  return [...subexpressions(term)]
    .filter((part) => part.kind === "column" && part.type.nullable && rejectsNulls(term, (at) => at === part.index))
    .map((column) => call("IS NOT NULL", [column]));
}

function onlyOverflows(term: Expr, lossyValues: LossyValues): boolean {
  return canFail(term, lossyValues) && !canFail(term, "flink") && !volatilityOf(term);
}

/** A number that does not fit a cast equals nothing that does. */
function exactOrNull(expr: Expr): Expr {
  const isCast = isCallOf(expr, "CAST") && isNumeric(expr.args[0].type);
  const widened = exact(expr);
  return isCast && canFail(widened) ? tryCastTo(expr.args[0], expr.type) : widened;
}

/** Integer arithmetic in the narrowest type that holds its result. Anything else is left as it is. */
function exact(expr: Expr): Expr {
  if (expr.kind !== "call" || !canFail(expr) || !expr.args.every((arg) => isInteger(arg.type))) return expr;
  const args = expr.args.map(exact);
  const name = nameOf(expr);
  switch (name) {
    case "CAST":
      return isInteger(expr.type) || expr.type.kind === "DECIMAL" ? args[0] : expr;
    case "+":
    case "-":
    case "*":
    case "NEGATE":
    case "ABS": {
      const over = (typeOf: (operand: Expr) => SqlType): Expr =>
        call(
          name,
          args.map((arg) => (isInteger(arg.type) ? castTo(arg, typeOf(arg)) : arg)),
        );
      const inLongs = over(() => BIGINT);
      return canFail(inLongs) ? over(wholeDecimalFor) : inLongs;
    }
    case "/":
    case "%":
    case "MOD":
      return args.every((arg) => isInteger(arg.type)) ? call(name, args) : expr;
    default:
      return expr;
  }
}

/** A literal counts with its own digits, or no product of two BIGINTs would fit. */
function wholeDecimalFor(operand: Expr): SqlType {
  return decimal(operand.kind === "literal" ? String(operand.value).length : digitsOf(BIGINT).precision, 0);
}
