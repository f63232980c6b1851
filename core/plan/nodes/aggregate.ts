/** GROUP BY and OVER. */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import { type Renumber, relocate, STATEFUL, type UnaryDefinition, unchanged, withColumnPlaced } from "./definition.ts";
import { type Aggregate, corrects, type FrameBound, type Over, type OverCall } from "./plan.ts";
import { columnsText, lifetime, orderText } from "./text.ts";

export const aggregate = {
  ...STATEFUL,
  runsInDuckDb: true,
  retracts(node) {
    if (node.closes && !corrects(node)) return "never";
    return node.calls.length === 0 && node.keys.length > 0 ? "ifInputsDo" : "always";
  },
  uniqueKeys: ({ input, keys }, keysOf) => [
    [...keys.keys()],
    ...relocate(keysOf(input), (column) => keys.indexOf(column)),
  ],
  sourceColumn: ({ keys }, column) => keys.at(column),
  partition: ({ keys }) => keys,
  mapExprs: unchanged,
  renumber: (node, place) => ({
    ...node,
    keys: node.keys.map(place),
    calls: node.calls.map((call) => renumberCall(call, place)),
    closes: node.closes && withColumnPlaced(node.closes, place),
  }),
  details: ({ keys, calls }, names) => [
    columnsText("group by", keys, names),
    calls.map((call) => callText(call, names)).join(", "),
  ],
  stateText({ calls, input, closes, ttlMs }, isAppendOnly) {
    const keepsValues = calls.some((call) => {
      const { kind } = primitiveOf(call);
      if (call.callee) return call.distinct || call.order.length > 0 || !isAppendOnly(input);
      return call.distinct || kind === "list" || kind === "tally" || (kind === "extreme" && !isAppendOnly(input));
    });
    return (keepsValues ? "a row and the values of each group" : "a row per group") + lifetime(input, closes, ttlMs);
  },
} satisfies UnaryDefinition<Aggregate>;

export const over = {
  ...STATEFUL,
  runsInDuckDb: true,
  retracts: () => "always",
  uniqueKeys({ input, partition, calls }, keysOf) {
    const numbers = calls.flatMap((call, index) =>
      call.kind === "rank" && call.name === "ROW_NUMBER" ? [input.fields.length + index] : [],
    );
    return [...keysOf(input), ...numbers.map((column) => [...partition, column])];
  },
  partition: ({ partition }) => partition,
  mapExprs: unchanged,
  renumber: (node, place) => ({
    ...node,
    partition: node.partition.map(place),
    order: node.order.map((key) => withColumnPlaced(key, place)),
    calls: node.calls.map((call) => renumberOverCall(call, place)),
  }),
  details: ({ calls, partition, order }, names) => [
    calls.map((call) => overText(call, names)).join(", "),
    columnsText("partition by", partition, names),
    orderText(order, names),
  ],
  stateText: ({ input, ttlMs }) => `every row${lifetime(input, undefined, ttlMs)}`,
} satisfies UnaryDefinition<Over>;

function renumberCall(call: AggregateCall, place: Renumber): AggregateCall {
  return {
    ...call,
    args: call.args.map(place),
    filter: call.filter === null ? null : place(call.filter),
    order: call.order.map((key) => withColumnPlaced(key, place)),
  };
}

function renumberOverCall(call: OverCall, place: Renumber): OverCall {
  if (call.kind === "aggregate") return { ...call, call: renumberCall(call.call, place) };
  if (call.kind !== "shift") return call;
  const [factor, fallback] = [call.factor, call.fallback].map((column) => (column === null ? null : place(column)));
  return { ...call, column: place(call.column), factor, fallback };
}

function callText({ name, args, distinct, filter, callee }: AggregateCall, names: readonly string[]): string {
  const operands = args.map((column) => names[column]).join(", ") || "*";
  return `${callee?.name ?? name}(${distinct ? "DISTINCT " : ""}${operands})${filter === null ? "" : ` FILTER ${names[filter]}`}`;
}

function overText(call: OverCall, names: readonly string[]): string {
  const bound = (edge: FrameBound): string => ("offset" in edge ? `${edge.offset} ${edge.kind}` : edge.kind);
  switch (call.kind) {
    case "aggregate":
      return `${callText(call.call, names)} ${call.frame.unit} ${bound(call.frame.start)} to ${bound(call.frame.end)}`;
    case "rank":
      return call.name;
    case "ntile":
      return `NTILE(${call.buckets})`;
    case "shift": {
      const steps = call.factor === null ? Math.abs(call.distance) : names[call.factor];
      return `${call.distance < 0 ? "LAG" : "LEAD"}(${names[call.column]}, ${steps})${call.skipsNulls ? " IGNORE NULLS" : ""}`;
    }
  }
}
