/** What the planner must know of each kind of node. `registry.ts` lists the kinds. */
import type { Expr } from "../../types/expression.ts";
import type { Plan, UnaryPlan } from "./plan.ts";

export interface NodeDefinition<Node extends Plan> {
  /** Whether a job must remember anything for it across a restart. */
  readonly keepsState: boolean;
  /** Whether it passes each row on as it comes, and never takes one back of its own accord. */
  readonly streams: boolean;
  /** Whether `duckdb/query-sql.ts` can write it as SQL. */
  readonly runsInDuckDb: boolean;
  /** Whether its result depends on the order in which its rows come. */
  seesArrivalOrder(node: Node): boolean;
  /** When it takes rows back in a job. */
  retracts(node: Node, isAppendOnly: (plan: Plan) => boolean): "never" | "ifInputsDo" | "always";
  /** Whether it takes no row back in a step in which its inputs take none back, whatever they did before. */
  passesInserts(node: Node): boolean;
  /** Sets of columns on which no two of its rows agree. */
  uniqueKeys(node: Node, keysOf: (plan: Plan) => Key[]): Key[];
  mapExprs(node: Node, rewrite: (expr: Expr) => Expr): Node;
  /** What EXPLAIN says that it does. `names` are those of its inputs' columns. */
  details(node: Node, names: readonly string[]): Details;
  /** What EXPLAIN says that it keeps in a job. */
  stateText?(node: Node, isAppendOnly: (plan: Plan) => boolean): string;
}

/** The rewrites handle the few other nodes one by one, and these by what they declare. */
export interface UnaryDefinition<Node extends UnaryPlan> extends NodeDefinition<Node> {
  /** The input column that an output column copies unchanged, if it is such a copy. */
  sourceColumn(node: Node, column: number): number | undefined;
  /** The input columns in which rows agree if they affect each other, or null if no rows do. */
  partition(node: Node): readonly number[] | null;
  /** The node after its input's columns have moved. Its expressions are left to `mapExprs`. */
  renumber(node: Node, place: Renumber): Node;
}

export type Key = number[];

export type Renumber = (column: number) => number;

/** Those parts that do not apply are false or empty. */
export type Details = readonly (string | false | null | undefined)[];

/** For a node whose output is its input's columns, and then any of its own. */
function sameColumn({ input }: UnaryPlan, column: number): number | undefined {
  return column < input.fields.length ? column : undefined;
}

export const STATELESS = {
  keepsState: false,
  streams: true,
  runsInDuckDb: false,
  seesArrivalOrder: () => false,
  retracts: () => "ifInputsDo" as const,
  passesInserts: () => true,
  partition: () => null,
  sourceColumn: sameColumn,
} as const;

export const STATEFUL = {
  keepsState: true,
  streams: false,
  runsInDuckDb: false,
  seesArrivalOrder: () => false,
  passesInserts: () => false,
  sourceColumn: sameColumn,
} as const;

/** For a node that has no expression to rewrite, or no column to renumber. */
export function unchanged<Node>(node: Node): Node {
  return node;
}

export function keysOfInput({ input }: UnaryPlan, keysOf: (plan: Plan) => Key[]): Key[] {
  return keysOf(input);
}

/** The keys whose columns all have a place. */
export function relocate(keys: readonly Key[], placeOf: Renumber): Key[] {
  return keys.map((key) => key.map(placeOf)).filter((key) => !key.includes(-1));
}

export function covers(columns: readonly number[], keys: readonly Key[]): boolean {
  return keys.some((key) => key.every((column) => columns.includes(column)));
}

/** For a key of an order, or a horizon. */
export function withColumnPlaced<Part extends { readonly column: number }>(part: Part, place: Renumber): Part {
  return { ...part, column: place(part.column) };
}
