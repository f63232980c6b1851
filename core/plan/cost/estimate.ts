/** How many rows each node of a plan gives, and what values they hold. */

import { columnRef } from "../../types/expression.ts";
import { columnOf } from "../build.ts";
import { inputsOf, type Join, type Plan, type Scan, type UnaryPlan } from "../nodes/plan.ts";
import { sourceColumn } from "../properties.ts";
import { termsOf } from "../rewrite/terms.ts";
import {
  afterFilter,
  afterJoin,
  type ColumnEstimate,
  type Estimate,
  groupsOf,
  guessedColumn,
  valuesOf,
  withRows,
} from "./selectivity.ts";
import { type Statistics, spanOf, type TableStatistics } from "./statistics.ts";

export type Estimator = (node: Plan) => Estimate;

/** A table of unknown size is taken for a log of facts, unless it has a key, which is what facts refer to. */
const GUESSED_ROWS = { keyless: 1_000_000, keyed: 100_000 };
/** So many of its rows share each value of a column that is not its key. */
const GUESSED_REPEATS = 2;
const GUESSED_ELEMENTS = 4;

export function estimator(statistics: Statistics): Estimator {
  const known = new Map<Plan, Estimate>();
  const estimate: Estimator = (node) => known.getOrInsertComputed(node, () => estimateOf(node, statistics, estimate));
  return estimate;
}

/** Those of a table that would hold the plan's rows. */
export function tableStatisticsOf(plan: Plan, estimate: Estimator): TableStatistics {
  const { rows, columns } = estimate(plan);
  const known = columns.entries().filter(([, { isGuess }]) => !isGuess);
  return {
    rows,
    columns: Array.from(known, ([column, { origin, domain, isGuess, ...values }]) => ({
      ...values,
      name: plan.fields[column].name,
    })),
  };
}

/** The same estimate, with its columns under these numbers. */
export function renumbered({ rows, columns }: Estimate, numberOf: (column: number) => number): Estimate {
  return { rows, columns: new Map(columns.entries().map(([column, values]) => [numberOf(column), values])) };
}

export function groupCount(input: Estimate, keys: readonly number[]): number {
  return groupsOf(
    keys.flatMap((key) => input.columns.get(key) ?? []),
    input.rows,
  );
}

function estimateOf(node: Plan, statistics: Statistics, estimate: Estimator): Estimate {
  const inputs = inputsOf(node).map(estimate);
  const [input] = inputs;
  switch (node.kind) {
    case "scan":
      return scanEstimate(node, statistics);
    case "values":
      return withColumns(node, node.rows.length, () => undefined);
    case "filter":
      return afterFilter(input, termsOf(node.predicate));
    case "project":
      return withColumns(node, input.rows, (column) => valuesOf(node.exprs[column], input));
    case "expand":
      return withColumns(node, input.rows * node.projections.length, (column) =>
        valuesOf(node.projections[0][column], input),
      );
    case "union": {
      const origin = { rows: inputs.reduce((rows, one) => rows + one.rows, 0) };
      return withColumns(node, origin.rows, (column) => {
        const parts = inputs.flatMap(({ columns }) => columns.get(column) ?? []);
        const widest = parts.reduce((a, b) => (b.distinct > a.distinct ? b : a));
        return { ...widest, origin, range: spanOf(parts.map(({ range }) => range)) };
      });
    }
    case "join":
      return joinEstimate(node, input, inputs[1]);
    case "temporalJoin":
      return withColumns(
        node,
        input.rows,
        (column) => input.columns.get(column) ?? inputs[1].columns.get(column - node.left.fields.length),
      );
    default:
      return withColumns(node, rowsOf(node, input), (column) => input.columns.get(sourceColumn(node, column) ?? -1));
  }
}

function rowsOf(node: Exclude<UnaryPlan, { kind: "filter" | "project" | "expand" }>, input: Estimate): number {
  switch (node.kind) {
    case "aggregate":
      return groupCount(input, node.keys);
    case "normalize":
      return node.mode === "upsert" ? groupCount(input, node.key) : input.rows;
    case "rank":
      return Math.min(input.rows, groupCount(input, node.partition) * (node.last ?? Infinity));
    case "sort":
      return Math.min(input.rows, node.limit ?? Infinity);
    case "window":
      return input.rows * (node.sizeMs / node.stepMs);
    case "unnest":
      return input.rows * GUESSED_ELEMENTS;
    case "repeat":
    case "changelog":
    case "lookupJoin":
    case "number":
    case "over":
    case "session":
    case "match":
    case "timeCheck":
    case "clockFilter":
      return input.rows;
  }
}

/** The columns that `known` says nothing of are the node's own. */
function withColumns({ fields }: Plan, rows: number, known: (column: number) => ColumnEstimate | undefined): Estimate {
  const origin = { rows: Math.max(1, rows) };
  const columns = fields.map(({ type }, column) => known(column) ?? guessedColumn(type, origin, origin.rows));
  return withRows({ columns: new Map(columns.entries()) }, rows);
}

function scanEstimate(node: Scan, statistics: Statistics): Estimate {
  const { id, key, columns } = node.relation;
  const table = statistics[id];
  const origin = { rows: Math.max(1, table?.rows ?? GUESSED_ROWS[key.length > 0 ? "keyed" : "keyless"]) };
  return withColumns(node, origin.rows, (position) => {
    const { name, type } = columns[node.columns[position]];
    const measured = table?.columns.find((column) => column.name === name);
    const column = measured
      ? { ...measured, domain: measured.distinct, origin }
      : guessedColumn(type, origin, Math.max(1, origin.rows / GUESSED_REPEATS));
    const isKey = key.length === 1 && key[0] === node.columns[position];
    // A changelog has several rows for each key, which only a sample can count.
    if (!isKey || (measured && node.relation.changes === "upsert")) return column;
    return { ...column, distinct: origin.rows, domain: origin.rows, isGuess: false };
  });
}

function joinEstimate(node: Join, left: Estimate, right: Estimate): Estimate {
  const width = node.left.fields.length;
  const keys = node.keys.map((key) => ({
    left: columnOf(node.left, key.left),
    right: columnRef(width + key.right, node.right.fields[key.right].type),
  }));
  const shifted = renumbered(right, (column) => width + column);
  return afterJoin(node.type, left, shifted, keys, termsOf(node.condition));
}
