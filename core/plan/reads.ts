/** What a plan reads. All the scans of one relation share one reader, so their needs are merged. */
import { anyOf, canFail, volatilityOf } from "../functions/calls/call.ts";
import { columnsRead, conjuncts, type Expr, exprKey, renumberColumns } from "../types/expression.ts";
import { type MemberUse, usesBelow, usesIn, wholeUses } from "./members.ts";
import { type Aggregate, inputsOf, type Lookup, nodesOf, type Plan, type Project, type Scan } from "./nodes/plan.ts";
import { type Relation, timeExprs } from "./nodes/relation.ts";
import { isAppendOnly } from "./properties.ts";

/** All that a plan reads from one relation: its batches hold these columns, in this (ascending) order. */
export interface RelationRead {
  readonly relation: Relation;
  readonly columns: readonly number[];
  /** Over `relation.columns`; the plan discards the rows that fail any. A reader may use them to skip files. */
  readonly hints: readonly Expr[];
  /** Of the ROW columns, by name. A reader may leave their other members NULL. */
  readonly members?: readonly MemberUse<string>[];
}

export function relationReads(plan: Plan): RelationRead[] {
  const reads = new Map<string, RelationRead>();
  const visit = (node: Plan, terms: readonly Expr[], uses: readonly MemberUse[], reader?: Plan): void => {
    if (node.kind === "scan") {
      const read = { ...readOf(node, terms), members: membersOf(node, uses) };
      const earlier = reads.get(node.relation.id);
      reads.set(node.relation.id, earlier ? mergeReads(earlier, read) : read);
    }
    const below =
      reader?.kind === "aggregate" && node.kind === "project" ? filterTerms(reader, node) : termsBelow(node, terms);
    for (const input of inputsOf(node)) visit(input, below, usesBelow(node, input, uses), node);
  };
  visit(plan, [], wholeUses(plan));
  return [...reads.values()];
}

/** These are no reads: their rows come only when they are asked for. */
export function lookupsOf(plan: Plan): Lookup[] {
  return [...nodesOf(plan).filter((node) => node.kind === "lookupJoin")];
}

/** The ids of the relations whose event time the plan reads. */
export function timedRelations(plan: Plan): Set<string> {
  return new Set(watermarkedScans(plan).flatMap(({ relation, relays }) => (relays ? [] : relation.id)));
}

export function watermarkedScans(plan: Plan): Scan[] {
  return [...nodesOf(plan).flatMap((node) => (node.kind === "scan" && node.watermarked ? [node] : []))];
}

/**
 * The ids of the relations in which outer and anti joins look for partners. A row that comes before its partner is
 * emitted as unmatched and then retracted, so a backlog is cheaper if these are read first.
 */
export function partnerRelations(plan: Plan): Set<string> {
  const sides = nodesOf(plan).flatMap((node) => {
    if (node.kind !== "join") return [];
    return node.type === "left" || node.type === "anti" ? [node.right] : node.type === "right" ? [node.left] : [];
  });
  return new Set(sides.flatMap(nodesOf).flatMap((node) => (node.kind === "scan" ? [node.relation.id] : [])));
}

/** The terms that every row of the node's input must satisfy to matter. */
function termsBelow(node: Plan, terms: readonly Expr[]): readonly Expr[] {
  if (node.kind === "filter") return [...terms, ...conjuncts(node.predicate)];
  return node.kind === "number" ? terms.filter((term) => !columnsRead(term).includes(node.input.fields.length)) : [];
}

/**
 * With no GROUP BY, as in a PIVOT, only a row that passes some call's FILTER matters. But a delete of any row is checked
 * against the number of them all.
 */
function filterTerms({ keys, calls }: Aggregate, input: Project): Expr[] {
  const filters = calls.flatMap(({ filter }) => (filter === null ? [] : input.exprs[filter]));
  if (keys.length > 0 || filters.length < calls.length || !isAppendOnly(input)) return [];
  // A reader would have to decode most of the columns of a wider test before it could leave out a row.
  return new Set(columnsRead(...filters)).size === 1 ? [anyOf(filters)] : [];
}

/** A row that the plan discards still moves the watermark, so a watermarked scan may skip none. */
function readOf({ relation, columns, watermarked }: Scan, terms: readonly Expr[]): RelationRead {
  if (watermarked) return { relation, columns: ascending(columns, columnsRead(...timeExprs(relation))), hints: [] };
  // A hint that overflows skips nothing.
  const hints = terms.filter((term) => !volatilityOf(term) && !canFail(term, "flink"));
  return {
    relation,
    columns: ascending(columns),
    hints: hints.map((term) => renumberColumns(term, (index) => columns[index])),
  };
}

function membersOf({ relation, columns, watermarked }: Scan, uses: readonly MemberUse[]): MemberUse<string>[] {
  return [
    ...uses.map((use) => ({ ...use, column: columns[use.column] })),
    ...(watermarked ? timeExprs(relation).flatMap((expr) => usesIn(expr)) : []),
  ]
    .filter(({ column }) => relation.columns[column].type.kind === "ROW")
    .map(({ column, path }) => ({ column: relation.columns[column].name, path }));
}

/** One read that serves both. */
export function mergeReads(a: RelationRead, b: RelationRead): RelationRead {
  const shared = new Set(b.hints.map(exprKey));
  return {
    relation: a.relation,
    columns: ascending(a.columns, b.columns),
    hints: a.hints.filter((hint) => shared.has(exprKey(hint))),
    members: a.members && b.members && distinct([...a.members, ...b.members]),
  };
}

function distinct<T>(items: readonly T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

function ascending(...lists: (readonly number[])[]): number[] {
  return [...new Set(lists.flat())].sort((a, b) => a - b);
}
