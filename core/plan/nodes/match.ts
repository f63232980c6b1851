/** MATCH_RECOGNIZE. */
import { describeExpr } from "../../expression/describe.ts";
import type { Quantifier } from "../../sql/ast/query.ts";
import { quantifierText, skipText } from "../../sql/print/match.ts";
import { STATEFUL, type UnaryDefinition, withColumnPlaced } from "./definition.ts";
import { corrects, type Match, type MatchValue, type Measure } from "./plan.ts";
import { columnsText, duration, orderText } from "./text.ts";

export const match = {
  ...STATEFUL,
  retracts: (node) => (takesMatchesBack(node) ? "always" : "ifInputsDo"),
  uniqueKeys: () => [],
  sourceColumn: ({ partition }, column) => partition[column],
  partition: ({ partition }) => partition,
  mapExprs: (node, rewrite) => ({
    ...mapValues(node, (value) => (value.kind === "aggregate" ? { ...value, args: value.args.map(rewrite) } : value)),
    pattern: node.pattern.map((variable) => ({ ...variable, condition: rewrite(variable.condition) })),
  }),
  renumber: (node, place) => ({
    ...mapValues(node, (value) => (value.kind === "row" ? withColumnPlaced(value, place) : value)),
    partition: node.partition.map(place),
    order: node.order.map((key) => withColumnPlaced(key, place)),
    time: place(node.time),
    closes: node.closes && withColumnPlaced(node.closes, place),
  }),
  details(node, names) {
    const { partition, order, pattern, operands, withinMs } = node;
    const read = [...names, ...operands.map((value) => valueText(value, pattern, names))];
    return [
      columnsText("partition by", partition, names),
      orderText(order, names),
      `pattern (${pattern.map((variable) => variable.name + quantifierText(variable)).join(" ")})`,
      withinMs !== null && `within ${duration(withinMs)}`,
      skipText(node.skip, (variable) => pattern[variable].name),
      ...pattern.map(
        ({ name, condition }) => condition.kind !== "literal" && `${name} as ${describeExpr(condition, read)}`,
      ),
    ];
  },
  stateText: (node, isAppendOnly) =>
    takesMatchesBack(node) || !(node.closes || isAppendOnly(node.input))
      ? "every row and match"
      : "the rows that may yet be in a match",
} satisfies UnaryDefinition<Match>;

/** Whether a row may still come before those that it has searched, even if its input only appends. */
export function takesMatchesBack(node: Match): boolean {
  return node.closes ? corrects(node) : !node.isByArrival;
}

/** Whether the variable leaves the next one no row that it could take itself. As in Flink, `?` does leave one. */
export function isGreedy({ least, most, isReluctant }: Quantifier): boolean {
  return !isReluctant && least !== most && most !== 1;
}

/** As a query would write it. */
export function valueText(value: Measure, pattern: Match["pattern"], names: readonly string[]): string {
  if (value.kind === "time") return "MATCH_ROWTIME()";
  const qualifier = value.variable === null ? "" : `${pattern[value.variable].name}.`;
  const qualified = names.map((name) => qualifier + name);
  if (value.kind === "aggregate") {
    return `${value.call.name}(${value.args.map((arg) => describeExpr(arg, qualified)).join(", ") || `${qualifier}*`})`;
  }
  const { end, column, offset } = value;
  if (end === "last" && offset === 0) return qualified[column];
  return `${end.toUpperCase()}(${qualified[column]}${offset > 0 ? `, ${offset}` : ""})`;
}

function mapValues(node: Match, change: (value: MatchValue) => MatchValue): Match {
  return {
    ...node,
    operands: node.operands.map(change),
    measures: node.measures.map((measure) => (measure.kind === "time" ? measure : change(measure))),
  };
}
