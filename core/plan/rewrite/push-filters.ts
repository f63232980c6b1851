/**
 * Moves each term of a filter as far down as it can go. One that can fail stays where it was written, so it never
 * sees a row that a filter or a join would have kept from it. If it can only overflow, a screen moves instead.
 */

import { volatilityOf } from "../../functions/calls/call.ts";
import { columnsRead, type Expr, renumberColumns, replaceColumns, subexpressions } from "../../types/expression.ts";
import type { LossyValues, Semantics } from "../../types/semantics.ts";
import { isFloating, isNested, sameType } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import {
  type Filter,
  type Join,
  type JoinType,
  nodesOf,
  type Plan,
  type Project,
  type UnaryPlan,
} from "../nodes/plan.ts";
import { partitionOf, sourceColumn, uncheckedRelation } from "../properties.ts";
import { mapInputs } from "../traverse.ts";
import { keyOperands } from "./join-keys.ts";
import { reorderJoins } from "./join-order.ts";
import { overAsRank } from "./ranks.ts";
import { canSink, nullScreensOf, screenOf } from "./screens.ts";
import { simplify } from "./simplify.ts";
import { comparisonsOf, conditionOf, filtered, isMovable, readsOnly, rejectsNulls, split, termsOf } from "./terms.ts";

/** A term that passes a projection computes again what it reads. Through many, that could grow without bound. */
const MAX_COPIED_NODES = 100;

/** The plan, filtered by terms that are all movable. */
export function pushFilters(node: Plan, terms: readonly Expr[], semantics: Semantics): Plan {
  const push = (input: Plan, inputTerms: readonly Expr[]): Plan => pushFilters(input, inputTerms, semantics);
  const { lossyValues } = semantics;
  switch (node.kind) {
    case "filter":
      return pushIntoFilter(node, terms, push, semantics);
    case "project": {
      const [sinking, staying] = split(terms, (term) => canInline(term, node, lossyValues));
      return belowProjections(
        { ...node, input: push(node.input, inlined(sinking, node, semantics)) },
        staying,
        semantics,
      );
    }
    case "union":
      return mapInputs(node, (input) => push(input, terms));
    case "join": {
      const reordered = reorderJoins(node, terms, lossyValues);
      return reordered ? push(reordered, []) : pushIntoJoin(node, terms, push, lossyValues);
    }
    case "temporalJoin": {
      // Below a filter on the clock, the left side would have no event time.
      const isLeft = (column: number): boolean => column < node.left.fields.length;
      const [sinking, staying] = split(terms, (term) => readsOnly(term, isLeft) && !volatilityOf(term));
      return filtered({ ...node, left: push(node.left, sinking), right: push(node.right, []) }, staying);
    }
    case "scan":
    case "values":
      return filtered(node, terms);
    default: {
      const ranked = node.kind === "over" && overAsRank(node, terms);
      if (ranked) return push(ranked.rank, ranked.otherTerms);
      const [sinking, staying] = split(terms, (term) => commutes(term, node));
      const renumbered = sinking.map((term) => renumberColumns(term, (column) => sourceColumn(node, column) ?? column));
      return filtered({ ...node, input: push(node.input, renumbered) }, staying);
    }
  }
}

type Push = (input: Plan, terms: readonly Expr[]) => Plan;

function pushIntoFilter(node: Filter, terms: readonly Expr[], push: Push, semantics: Semantics): Plan {
  const { lossyValues } = semantics;
  const written = termsOf(node.predicate);
  const isAllMovable = written.every((term) => isMovable(term, lossyValues));
  const joins = isAllMovable ? [] : [...nodesOf(node.input)].filter((below) => below.kind === "join");
  const [movable, fixed] = split(written, (term) => (joins.length > 0 ? canSink : isMovable)(term, lossyValues));
  const pads = joins.some(({ type }) => type === "left" || type === "right" || type === "full");
  const screens = (joins.length === 0 ? [] : fixed).flatMap(
    (term) => screenOf(term, lossyValues) ?? (pads ? nullScreensOf(term, lossyValues) : []),
  );
  const input = push(node.input, [...movable, ...screens, ...terms]);
  // A cross join keeps nothing from them, and as its condition they may yield a key.
  if (input.kind === "join" && input.type === "inner" && !input.condition) {
    return { ...input, condition: conditionOf(fixed) };
  }
  return belowProjections(input, fixed, semantics);
}

/** A projection drops no row, so terms that can overflow may pass it, and spare it the rows that they drop. */
function belowProjections(node: Plan, terms: readonly Expr[], semantics: Semantics): Plan {
  if (node.kind !== "project" || terms.length === 0) return filtered(node, terms);
  if (!terms.every((term) => isMovable(term, "flink") && canInline(term, node, "flink"))) return filtered(node, terms);
  return { ...node, input: belowProjections(node.input, inlined(terms, node, semantics), semantics) };
}

function inlined(terms: readonly Expr[], { exprs }: Project, semantics: Semantics): Expr[] {
  return terms.flatMap((term) =>
    termsOf(
      simplify(
        replaceColumns(term, ({ index }) => exprs[index]),
        semantics,
      ),
    ),
  );
}

function canInline(term: Expr, { exprs }: Project, lossyValues: LossyValues): boolean {
  let copiedNodes = 0;
  for (const part of subexpressions(term)) {
    if (part.kind !== "column" || exprs[part.index].kind !== "call") continue;
    const source = exprs[part.index];
    copiedNodes += [...subexpressions(source)].length;
    if (copiedNodes > MAX_COPIED_NODES || !isMovable(source, lossyValues) || volatilityOf(source)) return false;
  }
  return true;
}

/** Whether filtering the node's input gives the same rows as filtering its output. */
function commutes(term: Expr, node: UnaryPlan): boolean {
  if (columnsRead(term).some((column) => sourceColumn(node, column) === undefined)) return false;
  const partition = partitionOf(node);
  if (!partition) return true;
  // A filter on the clock keeps the rows that it will retract, so it belongs where they are few and their deletes exact.
  if (volatilityOf(term) && node.kind !== "over") return false;
  if (node.kind === "aggregate" || node.kind === "sort") return partition.length > 0;
  // A delete that holds only a key could fail the filter, and would then never be noticed.
  if (node.kind === "normalize" && uncheckedRelation(node)) return false;
  return readsOnly(term, (column) => partition.includes(column));
}

function pushIntoJoin(node: Join, terms: readonly Expr[], push: Push, lossyValues: LossyValues): Plan {
  const width = node.left.fields.length;
  const isLeft = (column: number): boolean => column < width;
  const isRight = (column: number): boolean => column >= width;
  const rejects = (side: (column: number) => boolean): boolean => terms.some((term) => rejectsNulls(term, side));
  const type = withoutPadding(node.type, rejects(isLeft), rejects(isRight));
  const toLeft: Expr[] = [];
  const toRight: Expr[] = [];
  /** Hands the terms to the sides that may take them, and returns the rest. */
  const sink = (candidates: readonly Expr[], leftTakes: boolean, rightTakes: boolean): Expr[] =>
    candidates.filter((term) => {
      if (leftTakes && canSink(term, lossyValues) && readsOnly(term, isLeft)) toLeft.push(term);
      else if (rightTakes && canSink(term, lossyValues) && readsOnly(term, isRight)) toRight.push(term);
      else return true;
      return false;
    });
  // A filter above may not reach a side that is padded, nor the condition a side whose unmatched rows are kept.
  const above = sink(terms, type !== "right" && type !== "full", type === "inner" || type === "right");
  const mayDropLeft = type === "inner" || type === "right" || type === "semi";
  const mayDropRight = type !== "right" && type !== "full";
  const written = termsOf(node.condition);
  // An equality that has nothing to guard it is a key as it stands.
  const isLoneKey = written.length === 1 && above.length === 0 && keyOperands(written[0], isLeft) !== null;
  const withScreen = (term: Expr): Expr[] => {
    const screen = screenOf(term, lossyValues);
    if (!screen) return [term];
    // Only an inner join can leave a term to a later filter, and DuckDB takes none that can fail. The screen is exact.
    return type === "inner" || readsOnly(term, isLeft) || readsOnly(term, isRight) ? [screen, term] : [screen];
  };
  const own = sink(isLoneKey ? written : written.flatMap(withScreen), mayDropLeft, mayDropRight);
  const pairTerms = [...own, ...(type === "inner" ? above : [])];
  const leftTerms = [...toLeft, ...(mayDropLeft ? acrossEqualities(toRight, pairTerms, isLeft) : [])];
  const rightTerms = [...toRight, ...(mayDropRight ? acrossEqualities(toLeft, pairTerms, isRight) : [])];
  const left = push(node.left, leftTerms);
  const right = push(
    node.right,
    rightTerms.map((term) => renumberColumns(term, (column) => column - width)),
  );
  const [movable, fixed] = split(pairTerms, (term) => canSink(term, lossyValues));
  const join = build.join(left, right, {
    ...node,
    type,
    condition: conditionOf([...movable, ...fixed]),
  });
  return type === "inner" ? join : filtered(join, above);
}

/** What holds of one side's columns holds of the columns that the join equates them with, on the other side. */
function acrossEqualities(
  terms: readonly Expr[],
  pairTerms: readonly Expr[],
  isOtherSide: (column: number) => boolean,
): Expr[] {
  const equals = new Map<number, Expr>();
  for (const { left, operator, right } of pairTerms.flatMap(comparisonsOf)) {
    if (operator !== "=" || left.kind !== "column" || right.kind !== "column" || !isOtherSide(right.index)) continue;
    // Floats that are equal can still differ, as 0.0 and -0.0 do.
    if (sameType(left.type, right.type) && !isFloating(left.type) && !isNested(left.type))
      equals.set(left.index, right);
  }
  return terms
    .filter((term) => !volatilityOf(term) && readsOnly(term, (column) => equals.has(column)))
    .map((term) => replaceColumns(term, (column) => equals.get(column.index) ?? column));
}

/** A side whose NULLs are filtered out need not be padded with them. */
function withoutPadding(type: JoinType, rejectsLeft: boolean, rejectsRight: boolean): JoinType {
  if (type === "semi" || type === "anti") return type;
  const padsLeft = (type === "right" || type === "full") && !rejectsLeft;
  const padsRight = (type === "left" || type === "full") && !rejectsRight;
  if (padsLeft) return padsRight ? "full" : "right";
  return padsRight ? "left" : "inner";
}
