import { isRowNumber } from "../../plan/arrival-order.ts";
import { type Aggregate, corrects, type Plan, typesOf } from "../../plan/nodes/plan.ts";
import { emitsOnlyInserts } from "../../plan/properties.ts";
import { columnRef } from "../../types/expression.ts";
import { type AccumulatorSpec, forInserts, layoutOf, lowerCall, withSharedValues } from "./accumulators.ts";
import {
  bagOf,
  defineOperator,
  hashedBy,
  inputFrom,
  type OperatorSpec,
  startingWithKey,
  typesAt,
  type Unary,
} from "./definition.ts";
import { type Fitting, lowerSums } from "./fitted-sums.ts";

export interface AggregateSpec extends Unary<Aggregate>, Pick<OperatorSpec, "forgets"> {
  /** One that is `correcting` updates as well, but holds its output back until its window has closed. */
  readonly variant: "updating" | "expiring" | "closing" | "correcting";
  readonly calls: readonly AccumulatorSpec[];
  readonly fitting?: Fitting;
}

export const aggregate = defineOperator({
  lower(node: Aggregate): AggregateSpec {
    const { keys, closes, ttlMs } = node;
    const input = inputFrom(node.input);
    const { calls, fitting } = lowerSums(node);
    const lowered = calls.map((call) => lowerCall(call, input, (column) => isRowNumber(node.input, column)));
    const spec = { ...node, input, fitting, calls: lowered, ttlMs: undefined };
    if (closes && corrects(node)) return { ...spec, variant: "correcting", forgets: [closes] };
    if (closes) return { ...spec, variant: "closing" };
    // The one row of a global aggregate is there for good.
    return ttlMs
      ? { ...spec, variant: "expiring", ttlMs: keys.length > 0 ? ttlMs : undefined }
      : { ...spec, variant: "updating" };
  },
  specialize: (spec): AggregateSpec =>
    spec.input.appendOnly ? { ...spec, calls: withSharedValues(spec.calls.map(forInserts)) } : spec,
  forSingleFlush: (spec, node): AggregateSpec =>
    emitsOnlyInserts(node.input) ? { ...spec, calls: spec.calls.map(forInserts) } : spec,
  variants: {
    updating: { emitsAtFlush: true, canReplay: true },
    expiring: { emitsAtFlush: true },
    closing: { freesAtWatermark: true },
    correcting: { emitsAtFlush: true },
  },
  state({ variant, fields, input, keys, calls, closes, ttlMs }) {
    const layouts = calls.map((call) => layoutOf(call, input, keys));
    const sideTables = layouts.flatMap(({ tables }, call) =>
      Object.entries(tables).map(([name, schema]) => [sideTableName(call, name), schema] as const),
    );
    const types = [...typesAt(input, keys), ...layouts.flatMap(({ slot }) => slot)];
    return {
      ...startingWithKey(keys, {
        ...Object.fromEntries(sideTables),
        groups: { types, key: [...keys.keys()], ttlMs },
        ...(variant === "correcting" && { open: bagOf(typesOf({ fields })) }),
      }),
      ...(variant === "closing" && closes && { times: { types: typesAt(input, [closes.column]), shardKey: [] } }),
    };
  },
  distribution: ({ keys }) => [hashedBy(keys)],
});

/** An aggregate that drops late rows is also given their own time, which is passed on without a copy, so that it can list them. */
export function withEventTime(node: Plan): Plan {
  if (node.kind !== "aggregate" || !node.closes || corrects(node) || node.input.kind !== "project") return node;
  const { input: window, exprs, fields } = node.input;
  if (window.kind !== "window") return node;
  const field = window.fields[window.time];
  if (fields.some(({ name }) => name === field.name)) return node;
  const input = { ...node.input, exprs: [...exprs, columnRef(window.time, field.type)], fields: [...fields, field] };
  return { ...node, input };
}

/** Their partial results add up to exactly what the rows would have. A rounded sum would depend on the parts. */
const COMBINING: readonly AccumulatorSpec["accumulator"][] = [
  "rowCount",
  "count",
  "integerSum",
  "decimalSum",
  "bestRow",
];

/** Whether rows may be added up by group before they reach it. */
export function canCombine({ calls }: AggregateSpec): boolean {
  return calls.every(({ accumulator, deduplicates }) => COMBINING.includes(accumulator) && !deduplicates);
}

export function sideTableName(call: number, name: string): string {
  return `call${call}.${name}`;
}
