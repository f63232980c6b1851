/** Filters each member of a graph by what the query implies of it, so that a join stores no row that can never match. */

import { allOf, anyOf, isCallOf } from "../../functions/calls/call.ts";
import { columnsRead, conjuncts, type Expr, exprKey, renumberColumns } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import type { Plan } from "../nodes/plan.ts";
import { sourceColumn } from "../properties.ts";
import { filtered, split, termsOf } from "../rewrite/terms.ts";
import { mapInputs } from "../traverse.ts";
import { placed } from "./assemble.ts";
import { equivalencesOf, isFree, isOwnedBy, type JoinGraph, type Member, partnersOf } from "./graph.ts";

/** Afterwards the graph has no term of a single member that is not attached. */
export function withImpliedTerms(original: JoinGraph, lossyValues: LossyValues): JoinGraph {
  let { terms } = original;
  const members = original.members.map((member) => {
    const [own, others] = split(terms, (term) => !member.attachment && isOwnedBy(member, term));
    terms = others;
    const implied = (member.attachment?.terms ?? others).flatMap((term) => impliedByChoice(term, member) ?? []);
    return withTerms(member, placed([...own, ...implied], member.columns));
  });
  const graph = { ...original, members, terms };
  const equivalences = equivalencesOf(graph);
  const across = (member: Member): Expr[] =>
    partnersOf(member, graph, equivalences).flatMap(({ column, other, otherColumn }) => {
      const known = new Set(termsOn(member.plan, column).map(exprKey));
      return termsOn(other.plan, otherColumn)
        .filter((term) => isFree(term, lossyValues) && !known.has(exprKey(term)))
        .map((term) => renumberColumns(term, () => column));
    });
  return { ...graph, members: members.map((member) => withTerms(member, across(member))) };
}

/** `(a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)` implies `a.x = 1 OR a.x = 3`. */
function impliedByChoice(term: Expr, member: Member): Expr | undefined {
  if (!isCallOf(term, "OR")) return undefined;
  const choices = term.args.map((choice) =>
    conjuncts(choice).flatMap((part) => (isOwnedBy(member, part) ? part : (impliedByChoice(part, member) ?? []))),
  );
  return choices.every((parts) => parts.length > 0) ? anyOf(choices.map(allOf)) : undefined;
}

/** The terms of that column alone which the plan's rows have passed. They know it as column 0. */
function termsOn(node: Plan, column: number): Expr[] {
  const source = "input" in node ? sourceColumn(node, column) : undefined;
  if (!("input" in node) || source === undefined) return [];
  const own = termsOf(node.kind === "filter" ? node.predicate : null).filter((term) => {
    const read = columnsRead(term);
    return read.length === 1 && read[0] === column;
  });
  return [...own.map((term) => renumberColumns(term, () => 0)), ...termsOn(node.input, source)];
}

function withTerms(member: Member, terms: readonly Expr[]): Member {
  return terms.length === 0 ? member : { ...member, plan: sunk(member.plan, terms) };
}

/** The plan's operators have been chosen, so the terms pass only those to which fewer rows make no other difference. */
function sunk(node: Plan, terms: readonly Expr[]): Plan {
  if (terms.length === 0) return node;
  if (node.kind === "union") return mapInputs(node, (input) => sunk(input, terms));
  if (node.kind === "filter") return filtered(node.input, [...termsOf(node.predicate), ...terms]);
  if (node.kind !== "project" && (node.kind !== "aggregate" || node.closes || node.keys.length === 0)) {
    return filtered(node, terms);
  }
  const below = (column: number): number => sourceColumn(node, column) ?? -1;
  const [sinking, staying] = split(terms, (term) => columnsRead(term).every((column) => below(column) >= 0));
  const renumbered = sinking.map((term) => renumberColumns(term, below));
  return filtered({ ...node, input: sunk(node.input, renumbered) }, staying);
}
