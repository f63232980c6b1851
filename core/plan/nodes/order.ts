/** The nodes that put rows in order. */
import { STATEFUL, STATELESS, type UnaryDefinition, unchanged, withColumnPlaced } from "./definition.ts";
import { corrects, type NumberRows, type Plan, type Rank, type Sort } from "./plan.ts";
import { columnsText, lifetime, orderText } from "./text.ts";

export const number = {
  ...STATELESS,
  keepsState: true,
  seesArrivalOrder: () => true,
  // A delete gets a number of its own, so it cancels nothing until a later node has matched it.
  passesInserts: () => false,
  uniqueKeys: ({ input }, keysOf) => [...keysOf(input), [input.fields.length]],
  mapExprs: unchanged,
  renumber: unchanged,
  details: () => [],
} satisfies UnaryDefinition<NumberRows>;

const choosesRows = ({ limit, offset }: Sort): boolean => limit !== null || offset > 0;

export const sort = {
  ...STATEFUL,
  runsInDuckDb: true,
  retracts: (node) => (choosesRows(node) ? "always" : "ifInputsDo"),
  uniqueKeys: ({ input, limit }, keysOf) => (limit !== null && limit <= 1 ? [[]] : keysOf(input)),
  partition: (node) => (choosesRows(node) ? [] : null),
  mapExprs: unchanged,
  renumber: (node, place) => ({ ...node, order: node.order.map((key) => withColumnPlaced(key, place)) }),
  details: ({ order, offset, limit }, names) => [
    orderText(order, names),
    offset > 0 && `offset ${offset}`,
    limit !== null && `limit ${limit}`,
  ],
} satisfies UnaryDefinition<Sort>;

export const rank = {
  ...STATEFUL,
  runsInDuckDb: true,
  retracts(node) {
    if (node.closes && !corrects(node)) return "never";
    return keepsFirstArrivals(node) ? "ifInputsDo" : "always";
  },
  uniqueKeys({ input, ranking, partition, first, last, emitsRank }, keysOf) {
    const own = first === last ? [[...partition]] : emitsRank ? [[...partition, input.fields.length]] : [];
    return [...keysOf(input), ...(ranking === "ROW_NUMBER" ? own : [])];
  },
  partition: ({ partition }) => partition,
  mapExprs: unchanged,
  renumber: (node, place) => ({
    ...node,
    partition: node.partition.map(place),
    order: node.order.map((key) => withColumnPlaced(key, place)),
    closes: node.closes && withColumnPlaced(node.closes, place),
  }),
  details: (node, names) => [
    `${node.ranking} ${node.first} to ${node.last ?? "the last"}`,
    columnsText("partition by", node.partition, names),
    orderText(node.order, names),
  ],
  stateText: ({ input, last, closes, ttlMs }, isAppendOnly) =>
    (last !== null && isAppendOnly(input) ? `the top ${last} per partition` : "every row") +
    lifetime(input, closes, ttlMs),
} satisfies UnaryDefinition<Rank>;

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
