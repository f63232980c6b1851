/** Finds the top-N in a filtered OVER window, and in an ORDER BY with a limit. */

import { isRanking } from "../../kernel/ranking.ts";
import { type Expr, literal } from "../../types/expression.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import type { Over, Plan, Rank } from "../nodes/plan.ts";
import { mapInputs } from "../traverse.ts";
import { comparisonsOf, split } from "./terms.ts";

interface Range {
  readonly first: number;
  readonly last: number;
}

/** Null unless the window is one ranking, on which the terms put an upper bound. */
export function overAsRank(over: Over, terms: readonly Expr[]): { rank: Rank; otherTerms: Expr[] } | null {
  const { input, partition, order, calls, ttlMs } = over;
  const [only] = calls;
  if (calls.length !== 1 || only.kind !== "rank" || !isRanking(only.name)) return null;
  const rangesOf = (term: Expr): Range[] => allowedRanks(term, input.fields.length);
  const [bounds, otherTerms] = split(terms, (term) => rangesOf(term).length > 0);
  const ranges = bounds.flatMap(rangesOf);
  const first = Math.max(1, ...ranges.map((range) => range.first));
  const last = Math.min(...ranges.map((range) => range.last));
  if (!Number.isSafeInteger(last) || last < first) return null;
  return {
    rank: build.rank(input, { ranking: only.name, partition, order, first, last, emitsRank: true, ttlMs }),
    otherTerms,
  };
}

function allowedRanks(term: Expr, rankColumn: number): Range[] {
  return comparisonsOf(term).flatMap(({ left, operator, right }) => {
    if (
      left.kind !== "column" ||
      left.index !== rankColumn ||
      right.kind !== "literal" ||
      right.type.kind !== "BIGINT" ||
      right.value === null
    ) {
      return [];
    }
    const bound = Number(right.value);
    const first = operator.startsWith("<") ? 1 : bound + Number(operator === ">");
    const last = operator.startsWith(">") ? Infinity : bound - Number(operator === "<");
    return [{ first, last }];
  });
}

/** Where an order cannot be seen, all that is left of a sort is its limit. */
export function sortsAsRanks(node: Plan, isOrderVisible: boolean): Plan {
  const rewritten = mapInputs(node, (input) => sortsAsRanks(input, isOrderVisible && node.kind === "project"));
  if (rewritten.kind !== "sort" || isOrderVisible) return rewritten;
  const { input, order, offset, limit } = rewritten;
  if (limit === 0) return build.filter(input, literal(false, BOOLEAN));
  if (limit === null && offset === 0) return input;
  const last = limit === null ? null : offset + limit;
  return build.rank(input, { ranking: "ROW_NUMBER", partition: [], order, first: offset + 1, last, emitsRank: false });
}
