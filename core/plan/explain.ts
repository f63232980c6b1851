/** A plan as text: an operator to a line, above its inputs, with the state that it keeps in a job. */
import { describeExpr, describeValue } from "../expression/describe.ts";
import type { AggregateCall } from "../functions/aggregates/call.ts";
import type { Expr } from "../types/expression.ts";
import type { SortKey } from "../types/sort-key.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../units.ts";
import {
  type FrameBound,
  type Horizon,
  inputsOf,
  type Join,
  type OverCall,
  type Plan,
  type TemporalJoin,
} from "./nodes.ts";
import { corrects, isAppendOnly } from "./properties.ts";

export interface ExplainOptions {
  /** Shows whether each operator emits inserts alone, or deletes too. */
  readonly changelogMode?: boolean;
  /** Says where each operator of a snapshot runs. A snapshot keeps no state, so none is shown then. */
  readonly placement?: (node: Plan) => string;
}

/** What an operator does, in parts. Those that do not apply are false or empty. */
type Details = readonly (string | false | null | undefined)[];

const SHOWN_VALUES_ROWS = 3;
const DURATION_UNITS = [
  ["d", MS_PER_DAY],
  ["h", MS_PER_HOUR],
  ["min", MS_PER_MINUTE],
  ["s", MS_PER_SECOND],
  ["ms", 1],
] as const;

export function explain(plan: Plan, options: ExplainOptions = {}): string {
  return linesOf(plan, options).join("\n");
}

/** What an operator is, what it does, and what it keeps in a job. */
export function describeOperator(node: Plan): { title: string; details: string; state: string | undefined } {
  const title = node.kind[0].toUpperCase() + node.kind.slice(1);
  return { title, details: joined(detailsOf(node)), state: stateOf(node) };
}

function linesOf(node: Plan, options: ExplainOptions): string[] {
  const { title, details, state } = describeOperator(node);
  const notes = joined([
    options.changelogMode && `changelog: ${changelogMode(node)}`,
    !options.placement && state && `state: ${state}`,
    options.placement?.(node),
  ]);
  const inputs = inputsOf(node);
  const branches = inputs.flatMap((input, index) => {
    const [first, other] = index === inputs.length - 1 ? ["└─ ", "   "] : ["├─ ", "│  "];
    return linesOf(input, options).map((line, row) => (row === 0 ? first : other) + line);
  });
  return [title + (details && `(${details})`) + (notes && `  [${notes}]`), ...branches];
}

function joined(parts: Details): string {
  return parts.filter(Boolean).join("; ");
}

function changelogMode(node: Plan): string {
  if (node.kind === "scan" && node.relation.changes === "upsert") return "upsert";
  return isAppendOnly(node) ? "append" : "retract";
}

function detailsOf(node: Plan): Details {
  const names = inputsOf(node).flatMap((input) => input.fields.map((field) => field.name));
  const show = (expr: Expr): string => describeExpr(expr, names);
  const columns = (label: string, indices: readonly number[]): string | false =>
    indices.length > 0 && `${label} ${indices.map((index) => names[index]).join(", ")}`;
  switch (node.kind) {
    case "scan":
      return [
        node.relation.name,
        node.fields.map((field) => field.name).join(", "),
        node.watermarked &&
          `watermark ${describeExpr(
            node.relation.watermark,
            node.relation.columns.map((column) => column.name),
          )}`,
      ];
    case "values": {
      const rows = node.rows
        .slice(0, SHOWN_VALUES_ROWS)
        .map((row) => `(${row.map((value, index) => describeValue(value, node.fields[index].type)).join(", ")})`);
      return [rows.join(", "), node.rows.length > SHOWN_VALUES_ROWS && `${node.rows.length} rows in all`];
    }
    case "project":
      return [
        node.exprs
          .map(show)
          .map((text, index) => (text === node.fields[index].name ? text : `${text} AS ${node.fields[index].name}`))
          .join(", "),
      ];
    case "filter":
      return [show(node.predicate)];
    case "expand":
      return node.projections.map((exprs) => exprs.map(show).join(", "));
    case "union":
    case "number":
      return [];
    case "repeat":
      return [names[node.count]];
    case "unnest":
      return [show(node.collection), node.ordinality && "with ordinality", node.outer && "outer"];
    case "normalize":
      return [node.mode, columns("key", node.key)];
    case "aggregate":
      return [columns("group by", node.keys), node.calls.map((call) => aggregateText(call, names)).join(", ")];
    case "join":
    case "temporalJoin":
      return joinDetails(node, names);
    case "sort":
      return [
        orderText(node.order, names),
        node.offset > 0 && `offset ${node.offset}`,
        node.limit !== null && `limit ${node.limit}`,
      ];
    case "rank":
      return [
        `${node.ranking} ${node.first} to ${node.last ?? "the last"}`,
        columns("partition by", node.partition),
        orderText(node.order, names),
      ];
    case "over":
      return [
        node.calls.map((call) => overText(call, names)).join(", "),
        columns("partition by", node.partition),
        orderText(node.order, names),
      ];
    case "window": {
      const tumbles = node.stepMs === node.sizeMs;
      return [
        `${tumbles ? "tumble" : node.shape} on ${names[node.time]}`,
        `size ${duration(node.sizeMs)}`,
        !tumbles && `step ${duration(node.stepMs)}`,
        node.offsetMs !== 0 && `offset ${duration(node.offsetMs)}`,
      ];
    }
    case "session":
      return [`on ${names[node.time]}`, `gap ${duration(node.gapMs)}`, columns("partition by", node.partition)];
    case "timeCheck":
      return [names[node.time]];
    case "clockFilter":
      return [
        node.marks && "marks its rows",
        node.from && `from ${show(node.from)}`,
        node.until && `until ${show(node.until)}`,
      ];
  }
}

function joinDetails(node: Join | TemporalJoin, names: readonly string[]): Details {
  const width = node.left.fields.length;
  const keys = node.keys.map(
    ({ left, right, nullsMatch }) =>
      `${names[left]} ${nullsMatch ? "IS NOT DISTINCT FROM" : "="} ${names[width + right]}`,
  );
  return [
    node.type,
    keys.length > 0 ? `on ${keys.join(" AND ")}` : "no key",
    node.condition && `where ${describeExpr(node.condition, names)}`,
    node.kind === "temporalJoin" && `as of ${node.time ? names[node.time.left] : "now"}`,
  ];
}

function aggregateText({ name, args, distinct, filter }: AggregateCall, names: readonly string[]): string {
  const operands = args.map((column) => names[column]).join(", ") || "*";
  return `${name}(${distinct ? "DISTINCT " : ""}${operands})${filter === null ? "" : ` FILTER ${names[filter]}`}`;
}

function overText(call: OverCall, names: readonly string[]): string {
  const bound = (edge: FrameBound): string => ("offset" in edge ? `${edge.offset} ${edge.kind}` : edge.kind);
  switch (call.kind) {
    case "aggregate":
      return `${aggregateText(call.call, names)} ${call.frame.unit} ${bound(call.frame.start)} to ${bound(call.frame.end)}`;
    case "rank":
      return call.name;
    case "ntile":
      return `NTILE(${call.buckets})`;
    case "shift": {
      const steps = call.factor === null ? Math.abs(call.distance) : names[call.factor];
      return `${call.distance < 0 ? "LAG" : "LEAD"}(${names[call.column]}, ${steps})`;
    }
  }
}

function orderText(order: readonly SortKey[], names: readonly string[]): string | false {
  return (
    order.length > 0 &&
    `order by ${order.map(({ column, descending }) => names[column] + (descending ? " DESC" : "")).join(", ")}`
  );
}

function stateOf(node: Plan): string | undefined {
  switch (node.kind) {
    case "normalize":
      return (node.mode === "bag" ? "every row" : "a row per key") + lifetime(node.input, undefined, node.ttlMs);
    case "aggregate":
      return aggregateState(node.calls, isAppendOnly(node.input)) + lifetime(node.input, node.closes, node.ttlMs);
    case "join":
      return (["left", "right"] as const)
        .map((side) => `${side} rows${lifetime(node[side], node.closes?.[side], node.ttlMs?.[side])}`)
        .join(", ");
    case "temporalJoin":
      if (!node.time) return "the right row of each key";
      if (corrects(node) || !isAppendOnly(node.left)) return "every version and every left row";
      return node.keepsVersions
        ? "every version, and waiting left rows"
        : "right versions and waiting left rows, until the watermark passes them";
    case "rank": {
      const isBounded = node.last !== null && isAppendOnly(node.input);
      return (
        (isBounded ? `the top ${node.last} per partition` : "every row") + lifetime(node.input, node.closes, node.ttlMs)
      );
    }
    case "over":
      return `every row${lifetime(node.input, undefined, node.ttlMs)}`;
    case "session":
      return corrects(node) ? "every row" : "the rows of open sessions";
    case "clockFilter":
      return "the rows that have yet to enter or leave";
    default:
      return undefined;
  }
}

function aggregateState(calls: readonly AggregateCall[], appendsOnly: boolean): string {
  const runsAsOneValue = [
    "COUNT",
    "SUM",
    "SPREAD",
    ...(appendsOnly ? ["MIN", "MAX", "FIRST_VALUE", "LAST_VALUE"] : []),
  ];
  const keepsValues = calls.some((call) => call.distinct || !runsAsOneValue.includes(call.name));
  return keepsValues ? "a row and the values of each group" : "a row per group";
}

function lifetime(input: Plan, closes: Horizon | undefined, ttlMs: number | undefined): string {
  if (!closes) return ttlMs ? ` for ${duration(ttlMs)}` : "";
  if (closes.onLate === "correct") return ", kept for late rows";
  return ` until the watermark reaches ${input.fields[closes.column].name}${closes.delayMs > 1 ? ` + ${duration(closes.delayMs - 1)}` : ""}`;
}

function duration(ms: number): string {
  const [unit, unitMs] = DURATION_UNITS.find(([, length]) => ms % length === 0) ?? ["ms", 1];
  return `${ms / unitMs} ${unit}`;
}
