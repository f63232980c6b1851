/** The nodes that work on each row by itself. */
import { describeExpr } from "../../expression/describe.ts";
import { parameterPosition } from "../../functions/operators/parameter.ts";
import { conjuncts, type Expr } from "../../types/expression.ts";
import { type NodeDefinition, relocate, STATELESS, type UnaryDefinition, unchanged } from "./definition.ts";
import type { Changelog, Expand, Filter, Project, Repeat, Union, Unnest } from "./plan.ts";
import { MADE_UP } from "./text.ts";

export const project = {
  ...STATELESS,
  runsInDuckDb: true,
  uniqueKeys: ({ input, exprs }, keysOf) =>
    relocate(keysOf(input), (column) => exprs.findIndex((expr) => expr.kind === "column" && expr.index === column)),
  sourceColumn: ({ exprs }, column) => copied([exprs[column]]),
  mapExprs: (node, rewrite) => ({ ...node, exprs: node.exprs.map((expr) => rewrite(expr)) }),
  renumber: unchanged,
  details({ exprs, fields }, names) {
    const texts = fields.map(({ name }, at) => {
      const text = describeExpr(exprs[at], names);
      return text === name || MADE_UP.test(name) ? text : `${text} AS ${name}`;
    });
    return [texts.join(", ")];
  },
} satisfies UnaryDefinition<Project>;

export const filter = {
  ...STATELESS,
  runsInDuckDb: true,
  uniqueKeys({ input, predicate }, keysOf) {
    const fixed = conjuncts(predicate).flatMap(fixedColumn);
    return keysOf(input).map((key) => key.filter((column) => !fixed.includes(column)));
  },
  mapExprs: (node, rewrite) => ({ ...node, predicate: rewrite(node.predicate) }),
  renumber: unchanged,
  details: ({ predicate }, names) => [describeExpr(predicate, names)],
} satisfies UnaryDefinition<Filter>;

export const expand = {
  ...STATELESS,
  uniqueKeys: () => [],
  sourceColumn: ({ projections }, column) => copied(projections.map((exprs) => exprs[column])),
  mapExprs: (node, rewrite) => ({
    ...node,
    projections: node.projections.map((row) => row.map((expr) => rewrite(expr))),
  }),
  renumber: unchanged,
  details: ({ projections }, names) =>
    projections.map((row) => row.map((expr) => describeExpr(expr, names)).join(", ")),
} satisfies UnaryDefinition<Expand>;

export const union = {
  ...STATELESS,
  runsInDuckDb: true,
  uniqueKeys: () => [],
  mapExprs: unchanged,
  details: () => [],
} satisfies NodeDefinition<Union>;

export const repeat = {
  ...STATELESS,
  uniqueKeys: () => [],
  mapExprs: unchanged,
  renumber: (node, place) => ({ ...node, count: place(node.count) }),
  details: ({ count }, names) => [names[count]],
} satisfies UnaryDefinition<Repeat>;

export const changelog = {
  ...STATELESS,
  streams: false,
  seesArrivalOrder: () => true,
  retracts: () => "never",
  uniqueKeys: () => [],
  // A filter below it would turn an update into an insert or a delete.
  partition: () => [],
  mapExprs: unchanged,
  renumber: (node, place) => ({ ...node, columns: node.columns.map(place), partition: node.partition.map(place) }),
  details: () => [],
} satisfies UnaryDefinition<Changelog>;

export const unnest = {
  ...STATELESS,
  uniqueKeys: ({ input, ordinality, fields }, keysOf) =>
    ordinality ? keysOf(input).map((key) => [...key, fields.length - 1]) : [],
  mapExprs: (node, rewrite) => ({ ...node, collection: rewrite(node.collection) }),
  renumber: unchanged,
  details: (node, names) => [
    describeExpr(node.collection, names),
    node.ordinality && "with ordinality",
    node.outer && "outer",
  ],
} satisfies UnaryDefinition<Unnest>;

function copied([first, ...others]: readonly Expr[]): number | undefined {
  if (first.kind !== "column") return undefined;
  return others.every((other) => other.kind === "column" && other.index === first.index) ? first.index : undefined;
}

function fixedColumn(term: Expr): number[] {
  const isConstant = (arg: Expr): boolean => arg.kind === "literal" || parameterPosition(arg) !== undefined;
  if (term.kind !== "call" || term.name !== "=" || !term.args.some(isConstant)) return [];
  return term.args.flatMap((arg) => (arg.kind === "column" ? [arg.index] : []));
}
