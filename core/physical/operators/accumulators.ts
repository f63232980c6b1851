/** How an aggregate keeps each of its calls: in columns of the group's slot, and in tables beside the groups. */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import type { TotalName } from "../../functions/aggregates/registry.ts";
import { SPREAD_TERMS } from "../../functions/aggregates/spread.ts";
import { ascending, reversed, type SortKey } from "../../types/sort-key.ts";
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  DOUBLE,
  decimal,
  isFloating,
  isInteger,
  isNested,
  MAX_DECIMAL_PRECISION,
  type SqlType,
  STRING,
} from "../../types/sql-type.ts";
import { bagOf, type Input, type StateSchemas, typesAt } from "./definition.ts";

export interface AccumulatorSpec extends AggregateCall {
  readonly accumulator: keyof typeof ACCUMULATORS;
  /** Whether a table before the accumulator lets through only each value's coming and going. A bag needs none. */
  readonly deduplicates?: boolean;
  /** Set if it uses that table of another call, where a bit of each value's count says whether it has had the value. */
  readonly sharesValues?: { readonly call: number; readonly bit: number };
  /** Set for a list primitive whose rows come in the call's order, or that has none. */
  readonly comesInOrder?: boolean;
}

interface Layout {
  readonly slot: readonly SqlType[];
  readonly tables: StateSchemas;
}

type LayoutOf = (call: AggregateCall, input: Input, keys: readonly number[]) => Partial<Layout>;

export const WIDEST_DECIMAL = decimal(MAX_DECIMAL_PRECISION, 0);

/** Two doubles that add up to the sum, and as text the rare values that those could not take. */
const PAIRED_SUM = [DOUBLE, DOUBLE, STRING];

/** Under deletes a sum also counts its values, so that it can go back to NULL. */
const counted = (sum: readonly SqlType[], input: Input): readonly SqlType[] =>
  input.appendOnly ? sum : [...sum, BIGINT];

const sortedRows: LayoutOf = (call, input, keys) => ({
  tables: { rows: bagOf(typesAt(input, [...keys, ...keptColumns(call)])) },
});

export const ACCUMULATORS = {
  /** COUNT(*) is the count that every group has anyway. */
  rowCount: () => ({}),
  count: () => ({ slot: [BIGINT] }),
  /** The sum wraps in the type of its terms, and the few groups that overflow it have their carries in a table. */
  integerSum: ({ args }, input, keys) => ({
    slot: counted(typesAt(input, args), input),
    tables: { carries: { types: typesAt(input, keys) } },
  }),
  decimalSum: (_call, input) => ({ slot: counted([WIDEST_DECIMAL, BIGINT], input) }),
  roundedSum: () => ({ slot: [DOUBLE] }),
  exactSum: (_call, input) => ({ slot: counted(PAIRED_SUM, input) }),
  spread: () => ({ slot: [BIGINT, ...SPREAD_TERMS.flatMap(() => PAIRED_SUM)] }),
  /** The first row so far in the call's order. The BOOLEAN tells that there is one, which a value that may be NULL cannot. */
  bestRow: (call, input) => ({ slot: [...(call.keepNulls ? [BOOLEAN] : []), ...typesAt(input, keptColumns(call))] }),
  /** The result is the first of the group's rows. */
  sortedBag: sortedRows,
  /** The group's rows are reduced again whenever they change. */
  reducedBag: sortedRows,
  /** The end of the group's list and its length. The chunks before that end are each kept under the length that it had then. */
  list: (_call, input, keys) => ({
    slot: [BYTES, BIGINT],
    tables: { chunks: { types: [...typesAt(input, keys), BIGINT, BYTES], key: [...keys.keys(), keys.length] } },
  }),
  /** The saved state of a user's aggregate. */
  userState: () => ({ slot: [BYTES] }),
  /** Only the user's code tells whether it can retract. If it can, it uses the slot, and otherwise it is a `reducedBag`. */
  userStateOrBag: (call, input, keys) => ({ slot: [BYTES], ...sortedRows(call, input, keys) }),
} satisfies Record<string, LayoutOf>;

export function layoutOf(call: AccumulatorSpec, input: Input, keys: readonly number[]): Layout {
  const own: LayoutOf = ACCUMULATORS[call.accumulator];
  const { slot = [], tables = {} } = own(call, input, keys);
  if (!call.deduplicates || call.sharesValues) return { slot, tables };
  return { slot, tables: { ...tables, distinct: { types: typesAt(input, [...keys, ...call.args]) } } };
}

/** With no deletes no row has to be found again, so a bag can give way to what has the same results. */
export function forInserts(call: AccumulatorSpec): AccumulatorSpec {
  if (call.accumulator === "sortedBag") return { ...call, accumulator: "bestRow" };
  if (call.accumulator === "userStateOrBag") return { ...call, accumulator: "userState" };
  if (primitiveOf(call).kind !== "list" || call.callee) return call;
  if (!call.distinct) return { ...call, accumulator: "list" };
  return repeatsComeLater(call) ? { ...call, accumulator: "list", deduplicates: true } : call;
}

/** Whether no repeat of a value can take a place before that of its first row, so that DISTINCT need not keep it. */
function repeatsComeLater({ args, order, comesInOrder }: AccumulatorSpec): boolean {
  return args.length === 1 && (comesInOrder || order[0].column === args[0]);
}

/** A count must come back whole from a double. */
const MOST_SHARING_CALLS = 52;

/** For an input with no deletes. A DISTINCT call with no FILTER sees every value, so its table can serve the others too. */
export function withSharedValues(calls: readonly AccumulatorSpec[]): AccumulatorSpec[] {
  let bit = 0;
  return calls.map((call, index) => {
    const owner = calls.findIndex(
      ({ deduplicates, filter, args, keepNulls }) =>
        deduplicates && filter === null && args.join() === call.args.join() && keepNulls === call.keepNulls,
    );
    const shares = call.deduplicates && owner >= 0 && owner !== index && bit < MOST_SHARING_CALLS;
    return shares ? { ...call, sharesValues: { call: owner, bit: ++bit } } : call;
  });
}

/** The input columns of a row that the call keeps, its arguments first. */
export function keptColumns({ args, order }: AggregateCall): number[] {
  return [...new Set([...args, ...order.map((key) => key.column)])];
}

/** Each total has code of its own in the kernel. */
const FOR_TOTAL: Record<TotalName, (call: AggregateCall, input: Input) => AccumulatorSpec["accumulator"]> = {
  COUNT: ({ args, filter }) => (args.length === 0 && filter === null ? "rowCount" : "count"),
  SUM({ args, type }, { appendOnly, fields }) {
    if (isFloating(type)) return appendOnly ? "roundedSum" : "exactSum";
    return isInteger(fields[args[0]].type) ? "integerSum" : "decimalSum";
  },
  SPREAD: () => "spread",
};

/** `ascends` tells whether the rows come in the order of a column. */
export function lowerCall(call: AggregateCall, input: Input, ascends: (column: number) => boolean): AccumulatorSpec {
  const primitive = primitiveOf(call);
  switch (primitive.kind) {
    case "total":
      return { ...call, accumulator: FOR_TOTAL[call.name as TotalName](call, input), deduplicates: call.distinct };
    case "extreme":
      return firstInOrder(
        call,
        primitive.by === "row" ? call.order : ascending(call.args),
        primitive.end === "last",
        input,
      );
    case "list": {
      const [first] = call.order;
      if (call.callee && !call.distinct && !first) return { ...call, accumulator: "userStateOrBag" };
      return {
        ...call,
        accumulator: "reducedBag",
        comesInOrder: !first || (!first.descending && ascends(first.column)),
      };
    }
    case "tally":
      return { ...call, accumulator: "reducedBag" };
  }
}

/** The value of the first row in `order`, or of the last. Rows that tie are ordered by their value. */
function firstInOrder(
  call: AggregateCall,
  order: readonly SortKey[],
  backwards: boolean,
  input: Input,
): AccumulatorSpec {
  // The kernel orders nested values by their bytes, which SQL does not.
  if (order.some((key) => isNested(input.fields[key.column].type))) return { ...call, accumulator: "reducedBag" };
  const [arg] = call.args;
  const total = order.some((key) => key.column === arg) ? order : [...order, ...ascending([arg])];
  return {
    ...call,
    order: backwards ? reversed(total) : total,
    accumulator: input.appendOnly ? "bestRow" : "sortedBag",
  };
}
