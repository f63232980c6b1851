/** What can be proven of a plan's output. Both answers err on the side of no. */
import { conjuncts, type Expr } from "../types/expression.ts";
import { type Aggregate, inputsOf, type Join, type Normalize, type Plan, type Rank } from "./nodes.ts";
import type { Relation } from "./relation.ts";

type Key = number[];

/** Whether the plan, run continuously, never takes a row back. */
export function isAppendOnly(plan: Plan): boolean {
  return staysAppendOnly(plan) && (closesForGood(plan) || inputsOf(plan).every(isAppendOnly));
}

/** Whether the plan takes no row back in a step whose sources take none back, whatever they may do later. */
export function passesInsertsOn(plan: Plan): boolean {
  const passes = ["scan", "values", "project", "filter", "union", "unnest", "expand", "window"].includes(plan.kind);
  return (passes || (plan.kind === "join" && plan.type === "inner")) && inputsOf(plan).every(passesInsertsOn);
}

/** The changelog from outside whose deletes this node is the first to match with their rows, if it is one. */
export function uncheckedRelation({ mode, input }: Normalize): Relation | undefined {
  let below = input;
  while (below.kind === "project" || below.kind === "filter") below = below.input;
  return mode === "bag" && below.kind === "scan" && below.relation.changes === "unchecked" ? below.relation : undefined;
}

/** Whether the node emits only inserts so long as it is given only inserts. */
function staysAppendOnly(node: Plan): boolean {
  switch (node.kind) {
    case "scan":
      return node.relation.changes === "append";
    case "values":
    case "project":
    case "filter":
    case "expand":
    case "union":
    case "repeat":
    case "unnest":
    case "number":
    case "window":
    case "timeCheck":
      return true;
    case "session":
    case "temporalJoin":
      return !corrects(node);
    case "normalize":
      return node.mode !== "upsert";
    case "aggregate":
      return isFinal(node) || (node.calls.length === 0 && node.keys.length > 0);
    case "join":
      return isFinal(node) || node.type === "inner" || node.type === "semi";
    case "rank":
      return isFinal(node) || keepsFirstArrivals(node);
    case "sort":
      return node.limit === null && node.offset === 0;
    case "over":
      return false;
    case "clockFilter":
      return node.until === null && !node.marks;
  }
}

/** Whether the node's output is final even though an input changes. */
function closesForGood(node: Plan): boolean {
  if (node.kind === "temporalJoin") return isAppendOnly(node.left) && !corrects(node);
  return (node.kind === "aggregate" || node.kind === "rank") && isFinal(node);
}

function isFinal(node: Aggregate | Join | Rank): boolean {
  return node.closes !== undefined && !corrects(node);
}

/** Whether the node keeps the state that the watermark has passed, to correct its output for a row that comes late. */
export function corrects(node: Plan): boolean {
  switch (node.kind) {
    case "aggregate":
    case "rank":
      return node.closes?.onLate === "correct";
    case "join":
      return node.closes?.left.onLate === "correct";
    case "session":
    case "temporalJoin":
      return node.onLate === "correct";
    default:
      return false;
  }
}

/** Whether the plan passes on a changelog of upserts as it came. Every delete is then real, even if its key returns at once. */
export function readsUpserts(plan: Plan): boolean {
  if (plan.kind === "scan") return plan.relation.changes === "upsert" && !plan.relation.stored;
  const passesOn =
    plan.kind === "project" || plan.kind === "timeCheck" || (plan.kind === "normalize" && plan.mode === "history");
  return passesOn && readsUpserts(plan.input);
}

/** A later row never outranks an earlier one. */
function keepsFirstArrivals({ input, order }: Rank): boolean {
  return order.length > 0 && !order[0].descending && isArrivalNumber(input, order[0].column);
}

function isArrivalNumber(node: Plan, column: number): boolean {
  if (node.kind === "number") return column === node.input.fields.length;
  if (node.kind === "filter") return isArrivalNumber(node.input, column);
  if (node.kind !== "project") return false;
  const expr = node.exprs[column];
  return expr.kind === "column" && isArrivalNumber(node.input, expr.index);
}

/** Sets of columns on which no two rows agree, NULLs counting as equal, smallest first. An empty one means one row at most. */
export function uniqueKeys(plan: Plan): Key[] {
  const keys = keysOf(plan).map((key) => [...new Set(key)].sort((a, b) => a - b));
  keys.sort((a, b) => a.length - b.length);
  return keys.filter((key, index) => !covers(key, keys.slice(0, index))).slice(0, MAX_KEYS);
}

/** Joins multiply keys. */
const MAX_KEYS = 8;

export function isUniqueOn(plan: Plan, columns: readonly number[]): boolean {
  return covers(columns, uniqueKeys(plan));
}

function covers(columns: readonly number[], keys: readonly Key[]): boolean {
  return keys.some((key) => key.every((column) => columns.includes(column)));
}

function keysOf(node: Plan): Key[] {
  switch (node.kind) {
    case "scan": {
      // A declared key is not enforced, unless the table is stored here.
      const { key, stored, changes } = node.relation;
      return stored && changes !== "upsert" && key.length > 0
        ? relocate([[...key]], (column) => node.columns.indexOf(column))
        : [];
    }
    case "values":
      return node.rows.length <= 1 ? [[]] : [];
    case "project":
      return relocate(uniqueKeys(node.input), (column) =>
        node.exprs.findIndex((expr) => expr.kind === "column" && expr.index === column),
      );
    case "filter": {
      const fixed = conjuncts(node.predicate).flatMap(fixedColumn);
      return uniqueKeys(node.input).map((key) => key.filter((column) => !fixed.includes(column)));
    }
    case "clockFilter":
    case "timeCheck":
    case "session":
      return uniqueKeys(node.input);
    case "sort":
      return node.limit !== null && node.limit <= 1 ? [[]] : uniqueKeys(node.input);
    case "number":
      return [...uniqueKeys(node.input), [node.input.fields.length]];
    case "normalize":
      return [...uniqueKeys(node.input), ...(node.mode === "upsert" || node.mode === "unique" ? [[...node.key]] : [])];
    case "aggregate":
      return [
        node.keys.map((_, index) => index),
        ...relocate(uniqueKeys(node.input), (column) => node.keys.indexOf(column)),
      ];
    case "join":
      return joinKeys(node);
    case "temporalJoin":
      return uniqueKeys(node.left);
    case "rank": {
      const own =
        node.first === node.last
          ? [[...node.partition]]
          : node.emitsRank
            ? [[...node.partition, node.input.fields.length]]
            : [];
      return [...uniqueKeys(node.input), ...(node.ranking === "ROW_NUMBER" ? own : [])];
    }
    case "over": {
      const numbers = node.calls.flatMap((call, index) =>
        call.kind === "rank" && call.name === "ROW_NUMBER" ? [node.input.fields.length + index] : [],
      );
      return [...uniqueKeys(node.input), ...numbers.map((column) => [...node.partition, column])];
    }
    case "window": {
      const start = node.input.fields.length;
      return uniqueKeys(node.input).map((key) => (node.stepMs === node.sizeMs ? key : [...key, start, start + 1]));
    }
    case "unnest":
      return node.ordinality ? uniqueKeys(node.input).map((key) => [...key, node.fields.length - 1]) : [];
    case "expand":
    case "union":
    case "repeat":
      return [];
  }
}

/** The keys whose columns all have a place. */
function relocate(keys: readonly Key[], placeOf: (column: number) => number): Key[] {
  return keys.map((key) => key.map(placeOf)).filter((key) => !key.includes(-1));
}

function fixedColumn(term: Expr): number[] {
  if (term.kind !== "call" || term.name !== "=" || !term.args.some((arg) => arg.kind === "literal")) return [];
  return term.args.flatMap((arg) => (arg.kind === "column" ? [arg.index] : []));
}

function joinKeys({ type, left, right, keys }: Join): Key[] {
  const leftKeys = uniqueKeys(left);
  if (type === "semi" || type === "anti") return leftKeys;
  // The two rows that a full join pads can agree on every column that is a key.
  if (type === "full") return [];
  const unshifted = uniqueKeys(right);
  const rightKeys = unshifted.map((key) => key.map((column) => column + left.fields.length));
  const leftSurvives =
    type !== "right" &&
    covers(
      keys.map((key) => key.right),
      unshifted,
    );
  const rightSurvives =
    type !== "left" &&
    covers(
      keys.map((key) => key.left),
      leftKeys,
    );
  return [
    ...(leftSurvives ? leftKeys : []),
    ...(rightSurvives ? rightKeys : []),
    ...leftKeys.flatMap((a) => rightKeys.map((b) => [...a, ...b])),
  ];
}
