/** What a plan reads. All the scans of one relation share one reader, so their needs are merged. */
import { canFail, volatilityOf } from "../functions/call.ts";
import { columnsRead, conjuncts, type Expr, exprKey, renumberColumns } from "./expression.ts";
import { inputsOf, type Plan, type Scan } from "./nodes.ts";
import type { RelationRead } from "./relation.ts";

export function relationReads(plan: Plan): RelationRead[] {
  const reads = new Map<string, RelationRead>();
  const visit = (node: Plan, terms: readonly Expr[]): void => {
    if (node.kind === "scan") {
      const read = readOf(node, terms);
      const earlier = reads.get(node.relation.id);
      reads.set(node.relation.id, earlier ? mergeReads(earlier, read) : read);
    }
    for (const input of inputsOf(node)) visit(input, termsBelow(node, terms));
  };
  visit(plan, []);
  return [...reads.values()];
}

/** The terms that every row of the node's input must satisfy to matter. */
function termsBelow(node: Plan, terms: readonly Expr[]): readonly Expr[] {
  if (node.kind === "filter") return [...terms, ...conjuncts(node.predicate)];
  return node.kind === "number" ? terms.filter((term) => !columnsRead(term).includes(node.input.fields.length)) : [];
}

/** A row that the plan discards still moves the watermark, so a watermarked scan may skip none. */
function readOf({ relation, columns, watermarked }: Scan, terms: readonly Expr[]): RelationRead {
  if (watermarked) return { relation, columns: ascending(columns, columnsRead(relation.watermark)), hints: [] };
  const hints = terms.filter((term) => !volatilityOf(term) && !canFail(term));
  return {
    relation,
    columns: ascending(columns),
    hints: hints.map((term) => renumberColumns(term, (index) => columns[index])),
  };
}

export function mergeReads(a: RelationRead, b: RelationRead): RelationRead {
  const shared = new Set(b.hints.map(exprKey));
  return {
    relation: a.relation,
    columns: ascending(a.columns, b.columns),
    hints: a.hints.filter((hint) => shared.has(exprKey(hint))),
  };
}

function ascending(...lists: (readonly number[])[]): number[] {
  return [...new Set(lists.flat())].sort((a, b) => a - b);
}
