/**
 * A tree of joins, taken apart into its inputs and the terms that relate them. Inner joins can be made in any order. So
 * can left, semi and anti joins, once the columns that their conditions read are there, as each looks at one row at a time.
 *
 * The tree ends wherever the order could be seen: at an expression that can fail or is volatile, which must meet the
 * rows that it was written for, and at a join that the watermark frees.
 */

import { call, volatilityOf } from "../../functions/calls/call.ts";
import { type ColumnRef, columnRef, columnsRead, type Expr, replaceColumns } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { isFloating, isNested, type SqlType, sameType, withNullable } from "../../types/sql-type.ts";
import type { Join, Plan } from "../nodes/plan.ts";
import { comparisonsOf, isMovable, termsOf } from "../rewrite/terms.ts";
import { exprsOf } from "../traverse.ts";

/** The search keeps a set of members as the bits of an integer. The rest of a larger tree is a graph of its own. */
const MOST_JOINS = 29;

/** Its expressions know each column by a number that no other column has. */
export interface JoinGraph {
  readonly members: readonly Member[];
  /** What every row of the result satisfies. */
  readonly terms: readonly Expr[];
  readonly outputs: readonly Expr[];
  /** The order that the tree had, by the members' positions. */
  readonly written: Order;
}

export type Order = number | readonly [Order, Order];

export interface Member {
  readonly plan: Plan;
  /** The numbers of the plan's columns. */
  readonly columns: readonly number[];
  /** Set for the right side of a join that is not inner. */
  readonly attachment?: { readonly type: "left" | "semi" | "anti"; readonly terms: readonly Expr[] };
}

/** Whether the expression gives the same wherever it is computed, and for however many rows. */
export function isFree(expr: Expr, lossyValues: LossyValues): boolean {
  return isMovable(expr, lossyValues) && !volatilityOf(expr);
}

/** Whether values that are equal are the same. Floats are not, as 0.0 equals -0.0. */
export function hasOneForm(type: SqlType): boolean {
  return !isFloating(type) && !isNested(type);
}

/** Whether the node is a join that can be moved, or leads to one through filters and projections that can. */
export function headsJoins(node: Plan, lossyValues: LossyValues): boolean {
  const isLight = node.kind === "filter" || node.kind === "project";
  const leads = isLight ? headsJoins(node.input, lossyValues) : node.kind === "join" && node.type !== "full";
  return leads && !("closes" in node && node.closes) && exprsOf(node).every((expr) => isFree(expr, lossyValues));
}

/** `whole` is left as one member. */
export function graphOf(root: Plan, lossyValues: LossyValues, whole?: Plan): JoinGraph {
  const members: Member[] = [];
  const terms: Expr[] = [];
  let [columnCount, joinCount] = [0, 0];
  type Part = Pick<JoinGraph, "outputs" | "written">;

  function member(plan: Plan): Part {
    const outputs = plan.fields.map(({ type }) => columnRef(columnCount++, type));
    return { outputs, written: members.push({ plan, columns: outputs.map(({ index }) => index) }) - 1 };
  }

  function visit(node: Plan): Part {
    if (node === whole || joinCount === MOST_JOINS || !headsJoins(node, lossyValues)) return member(node);
    if (node.kind === "join") return visitJoin(node);
    const [input, exprs] = [visit((node as Plan & { input: Plan }).input), exprsOf(node)];
    const placed = exprs.map((expr) => over(input.outputs, expr));
    if (node.kind === "project") return { ...input, outputs: placed };
    terms.push(...placed.flatMap(termsOf));
    return input;
  }

  function visitJoin(node: Join): Part {
    joinCount++;
    const isMirrored = node.type === "right";
    const kept = visit(isMirrored ? node.right : node.left);
    const other = node.type === "inner" ? visit(node.right) : member(isMirrored ? node.left : node.right);
    const inPlace = (added: readonly Expr[]): (readonly Expr[])[] =>
      isMirrored ? [added, kept.outputs] : [kept.outputs, added];
    const [left, right] = inPlace(other.outputs);
    const own = [
      ...node.keys.map((key) =>
        call(key.nullsMatch ? "IS NOT DISTINCT FROM" : "=", [left[key.left], right[key.right]]),
      ),
      ...termsOf(node.condition).map((term) => over([...left, ...right], term)),
    ];
    const written = [kept.written, other.written] as const;
    if (node.type === "inner") {
      terms.push(...own);
      return { outputs: [...left, ...right], written };
    }
    const type = node.type === "semi" || node.type === "anti" ? node.type : "left";
    members.push({ ...(members.pop() as Member), attachment: { type, terms: own } });
    const padded = other.outputs.map((column) => ({ ...column, type: withNullable(column.type, true) }));
    return { outputs: inPlace(type === "left" ? padded : []).flat(), written };
  }

  return { ...visit(root), members, terms };
}

function over(columns: readonly Expr[], expr: Expr): Expr {
  return replaceColumns(expr, ({ index }) => columns[index]);
}

export function isOwnedBy({ columns }: Member, expr: Expr): boolean {
  return columnsRead(expr).every((column) => columns.includes(column));
}

/** The two columns, if the term says that they are the same value. */
function equatedColumns(term: Expr): [ColumnRef, ColumnRef] | undefined {
  const [comparison] = comparisonsOf(term);
  if (comparison?.operator !== "=") return undefined;
  const { left, right } = comparison;
  if (left.kind !== "column" || right.kind !== "column") return undefined;
  return sameType(left.type, right.type) && hasOneForm(left.type) ? [left, right] : undefined;
}

export interface Equivalences {
  /** Columns that are all equal in the result, so that any two can be a key. Each is of another member, and none is attached. */
  readonly classes: readonly (readonly ColumnRef[])[];
  /** The graph's terms that the classes do not stand for. */
  readonly others: readonly Expr[];
}

export function equivalencesOf({ members, terms }: JoinGraph): Equivalences {
  let classes: (readonly ColumnRef[])[] = [];
  const classOf = (column: ColumnRef): readonly ColumnRef[] =>
    classes.find((columns) => columns.some(({ index }) => index === column.index)) ?? [column];
  const others = terms.filter((term) => {
    const [a, b] = equatedColumns(term)?.map(classOf) ?? [];
    if (!a || a === b) return !a;
    const owners = [...a, ...b].map(({ index }) => members.find(({ columns }) => columns.includes(index)));
    if (new Set(owners).size < owners.length || owners.some((owner) => owner?.attachment)) return true;
    classes = [...classes.filter((columns) => columns !== a && columns !== b), [...a, ...b]];
    return false;
  });
  return { classes, others };
}

/** A row of the member matters only if its column equals this one of another member, which is not attached. */
export interface Partner {
  readonly column: number;
  readonly other: Member;
  readonly otherColumn: number;
}

/** The columns are given by their positions in the two plans. */
export function partnersOf(member: Member, { members }: JoinGraph, { classes }: Equivalences): Partner[] {
  const attached = (member.attachment?.terms ?? []).flatMap((term) => {
    const pair = equatedColumns(term);
    if (!pair) return [];
    const related = classes.filter((columns) => columns.some(({ index }) => pair.some((one) => one.index === index)));
    return [[...pair, ...related.flat()]];
  });
  return (member.attachment ? attached : classes).flatMap((equal) => {
    const numbers = new Set(equal.map(({ index }) => index));
    const positionIn = ({ columns }: Member): number => columns.findIndex((column) => numbers.has(column));
    const column = positionIn(member);
    return members
      .filter((other) => column >= 0 && other !== member && !other.attachment && positionIn(other) >= 0)
      .map((other) => ({ column, other, otherColumn: positionIn(other) }));
  });
}
