/** Aggregate calls, and the plainest way to work each out. */
import { compareValues } from "../../core/types/value.ts";

export const by = (column, descending = false) => ({ column, descending, nullsFirst: !descending });

export function aggregateCall(name, args, type, options = {}) {
  return { name, args, type, distinct: false, filter: null, order: [], keepNulls: false, ...options };
}

/** For keys made with `by`. */
export function compareBy(order) {
  return (a, b) =>
    order.reduce((sign, key) => sign || compareValues(a[key.column], b[key.column]) * (key.descending ? -1 : 1), 0);
}

/** Over a group, whose rows that tie are in the order of their arguments. */
export function naiveAggregate(call, rows) {
  return naiveFold(call, rows.toSorted(compareBy([...call.order, ...call.args.map((arg) => by(arg))])));
}

/** Over rows in their order. */
export function naiveFold(call, rows) {
  const tuples = rows
    .filter((row) => call.filter === null || row[call.filter])
    .map((row) => call.args.map((arg) => row[arg]))
    .filter((args) => call.keepNulls || !args.includes(null))
    .filter((args, index, all) => !call.distinct || all.findIndex((other) => !compareValues(args, other)) === index);
  const values = tuples.map(([value]) => value);
  if (call.name === "COUNT") return BigInt(values.length);
  if (call.name === "COLLECT") {
    return [...new Set(values)].map((value) => [value, values.filter((other) => other === value).length]);
  }
  if (values.length === 0) return null;
  return {
    SUM: () => naiveSum(call.type, values),
    MIN: () => values.toSorted(compareValues)[0],
    MAX: () => values.toSorted(compareValues).at(-1),
    FIRST_VALUE: () => values[0],
    LAST_VALUE: () => values.at(-1),
    LISTAGG: () => values.join(call.separator),
    ARRAY_AGG: () => values,
  }[call.name]();
}

function naiveSum(type, values) {
  const sum = values.reduce((total, value) => total + value);
  if (type.kind === "DECIMAL") return (sum < 0n ? -sum : sum) < 10n ** BigInt(type.precision) ? sum : null;
  if (type.kind === "BIGINT") return BigInt.asIntN(64, sum);
  if (type.kind === "TINYINT") return (sum << 24) >> 24;
  return type.kind === "INT" ? sum | 0 : sum;
}
