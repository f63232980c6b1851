/** Drops the columns that nothing reads, so that decoders skip them and operators keep no state for them. */

import { columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import * as build from "../build.ts";
import { type Renumber, withColumnPlaced } from "../nodes/definition.ts";
import type { Aggregate, Join, LookupJoin, Match, Over, Plan, TemporalJoin, UnaryPlan } from "../nodes/plan.ts";
import { nodeDefinition } from "../nodes/registry.ts";
import { exprsOf, mapExprs } from "../traverse.ts";

/** A plan, and which of the original's columns it has, in order. */
interface Pruned {
  readonly plan: Plan;
  readonly columns: readonly number[];
}

export function pruneColumns(plan: Plan): Plan {
  return exactly(plan, build.positionsOf(plan)).plan;
}

/** Those columns and no others. */
function exactly(node: Plan, needed: readonly number[]): Pruned {
  const columns = [...new Set(needed)].sort((a, b) => a - b);
  const pruned = atLeast(node, columns);
  if (pruned.columns.length === columns.length) return pruned;
  return { plan: build.pick(pruned.plan, columns.map(placeIn(pruned))), columns };
}

function placeIn({ columns }: Pruned): Renumber {
  const places = new Map(columns.map((column, place) => [column, place]));
  return (column) => places.get(column) ?? -1;
}

/** `needed` is ascending and distinct. */
function atLeast(node: Plan, needed: readonly number[]): Pruned {
  const kept = <T>(items: readonly T[]): T[] => needed.map((column) => items[column]);
  const fields = kept(node.fields);
  switch (node.kind) {
    case "scan":
      return { plan: { ...node, columns: kept(node.columns), fields }, columns: needed };
    case "values":
      return { plan: { ...node, rows: node.rows.map(kept), fields }, columns: needed };
    case "union":
      return {
        plan: { ...node, inputs: node.inputs.map((input) => exactly(input, needed).plan), fields },
        columns: needed,
      };
    case "project":
    case "expand": {
      const narrow =
        node.kind === "project"
          ? { ...node, exprs: kept(node.exprs) }
          : { ...node, projections: node.projections.map(kept) };
      const input = atLeast(node.input, columnsRead(...exprsOf(narrow)));
      return { plan: renumberExprs({ ...narrow, input: input.plan, fields }, placeIn(input)), columns: needed };
    }
    case "aggregate":
      return pruneAggregate(node, needed);
    case "join":
    case "temporalJoin":
      return pruneJoin(node, needed);
    case "lookupJoin":
      return pruneLookup(node, needed);
    case "match":
      return pruneMatch(node, needed);
    case "over":
      return pruneOver(node, needed);
    case "number":
      return needed.includes(node.input.fields.length) ? pruneExtension(node, needed) : atLeast(node.input, needed);
    case "rank": {
      if (needed.includes(node.input.fields.length)) return pruneExtension(node, needed);
      return pruneExtension({ ...node, emitsRank: false, fields: node.input.fields }, needed);
    }
    default:
      return pruneExtension(node, needed);
  }
}

type Extension = Exclude<UnaryPlan, { readonly kind: "project" | "expand" | "aggregate" | "match" }>;

/** For a node whose output is its input's columns, then any of its own. */
function pruneExtension(node: Extension, needed: readonly number[]): Pruned {
  const width = node.input.fields.length;
  const read = [...needed.filter((column) => column < width), ...columnsUsed((note) => renumberNode(node, note))];
  // A filter copies its rows once whatever follows, so narrowing them first would only add a step.
  const input =
    node.kind === "filter"
      ? atLeast(
          node.input,
          [...new Set(read)].sort((a, b) => a - b),
        )
      : exactly(node.input, read);
  const columns = [...input.columns, ...build.positionsOf(node).slice(width)];
  const renumbered = renumberNode(node, placeIn(input));
  return { plan: { ...renumbered, input: input.plan, fields: columns.map((column) => node.fields[column]) }, columns };
}

/** The columns that a renumbering touches, so that what a node reads is written down once. */
function columnsUsed(renumber: (note: Renumber) => unknown): number[] {
  const columns: number[] = [];
  renumber((column) => {
    columns.push(column);
    return column;
  });
  return columns;
}

function renumberNode<Node extends UnaryPlan>(node: Node, place: Renumber): Node {
  return renumberExprs(nodeDefinition(node).renumber(node, place), place);
}

function pruneOver(node: Over, needed: readonly number[]): Pruned {
  const width = node.input.fields.length;
  const results = needed.filter((column) => column >= width);
  if (results.length === 0) return atLeast(node.input, needed);
  const calls = results.map((column) => node.calls[column - width]);
  const fields = [...node.input.fields, ...results.map((column) => node.fields[column])];
  const { plan, columns } = pruneExtension({ ...node, calls, fields }, needed);
  return { plan, columns: columns.map((column) => (column < width ? column : results[column - width])) };
}

function pruneAggregate(node: Aggregate, needed: readonly number[]): Pruned {
  const results = needed.filter((column) => column >= node.keys.length);
  const columns = [...node.keys.keys(), ...results];
  if (columns.length === 0) return { plan: build.values([], [[]]), columns };
  const narrow = {
    ...node,
    calls: results.map((column) => node.calls[column - node.keys.length]),
    fields: columns.map((column) => node.fields[column]),
  };
  const input = exactly(
    node.input,
    columnsUsed((note) => renumberNode(narrow, note)),
  );
  return { plan: { ...renumberNode(narrow, placeIn(input)), input: input.plan }, columns };
}

function pruneMatch(node: Match, needed: readonly number[]): Pruned {
  const [first, width] = [node.partition.length, node.input.fields.length];
  const results = needed.filter((column) => column >= first && column < first + node.measures.length);
  const columns = [...node.partition.keys(), ...results, node.fields.length - 1];
  const narrow = { ...node, measures: results.map((column) => node.measures[column - first]) };
  const read = columnsUsed((note) => renumberNode(narrow, note)).filter((column) => column < width);
  const input = exactly(node.input, read);
  // The operands of the conditions follow the input's columns.
  const place = placeIn({ ...input, columns: [...input.columns, ...node.operands.map((_, index) => width + index)] });
  const fields = columns.map((column) => node.fields[column]);
  return { plan: { ...renumberNode(narrow, place), input: input.plan, fields }, columns };
}

function pruneJoin(node: Join | TemporalJoin, needed: readonly number[]): Pruned {
  const width = node.left.fields.length;
  const renumbered = (left: Renumber, right: Renumber, both: Renumber): Join | TemporalJoin => {
    const keys = node.keys.map((key) => ({ ...key, left: left(key.left), right: right(key.right) }));
    const join = renumberExprs({ ...node, keys }, both);
    if (join.kind === "temporalJoin") {
      return { ...join, time: join.time && { left: left(join.time.left), right: right(join.time.right) } };
    }
    return {
      ...join,
      closes: join.closes && {
        left: withColumnPlaced(join.closes.left, left),
        right: withColumnPlaced(join.closes.right, right),
      },
    };
  };
  const read = [...needed, ...columnsUsed((note) => renumbered(note, (column) => note(column + width), note))];
  const left = exactly(
    node.left,
    read.filter((column) => column < width),
  );
  const right = exactly(
    node.right,
    read.filter((column) => column >= width).map((column) => column - width),
  );
  const pairColumns = [...left.columns, ...right.columns.map((column) => column + width)];
  const columns = pairColumns.filter((column) => column < node.fields.length);
  const join = renumbered(placeIn(left), placeIn(right), (column) => pairColumns.indexOf(column));
  return {
    plan: { ...join, left: left.plan, right: right.plan, fields: columns.map((column) => node.fields[column]) },
    columns,
  };
}

function pruneLookup(node: LookupJoin, needed: readonly number[]): Pruned {
  const width = node.input.fields.length;
  const keys = node.keys.flatMap(({ left, right }) => [left, width + right]);
  const wanted = node.collects ? [...needed, ...node.columns.map((_, place) => width + place)] : needed;
  const read = [...new Set([...wanted, ...keys, ...columnsRead(...exprsOf(node))])].sort((a, b) => a - b);
  const input = exactly(
    node.input,
    read.filter((column) => column < width),
  );
  const fetched = read.slice(input.columns.length).map((column) => column - width);
  const plan = build.lookupJoin(input.plan, {
    ...renumberExprs(node, (column) => read.indexOf(column)),
    columns: fetched.map((place) => node.columns[place]),
    keys: node.keys.map(({ left, right }) => ({ left: read.indexOf(left), right: fetched.indexOf(right) })),
  });
  return { plan, columns: read.slice(0, plan.fields.length) };
}

function renumberExprs<Node extends Plan>(node: Node, place: Renumber): Node {
  return mapExprs(node, (expr: Expr) => renumberColumns(expr, place)) as Node;
}
