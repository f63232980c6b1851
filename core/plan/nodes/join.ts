import { describeExpr } from "../../expression/describe.ts";
import type { Expr } from "../../types/expression.ts";
import {
  covers,
  type Details,
  type Key,
  type NodeDefinition,
  STATEFUL,
  STATELESS,
  type UnaryDefinition,
} from "./definition.ts";
import { corrects, type Join, type LookupJoin, type Plan, type TemporalJoin } from "./plan.ts";
import { lifetime } from "./text.ts";

export const join = {
  ...STATEFUL,
  runsInDuckDb: true,
  retracts: (node) =>
    (node.closes && !corrects(node)) || node.type === "inner" || node.type === "semi" ? "ifInputsDo" : "always",
  passesInserts: ({ type }) => type === "inner",
  uniqueKeys: joinKeys,
  mapExprs: mapCondition,
  details: joinDetails,
  stateText: (node) =>
    (["left", "right"] as const)
      .map((side) => `${side} rows${lifetime(node[side], node.closes?.[side], node.ttlMs?.[side])}`)
      .join(", "),
} satisfies NodeDefinition<Join>;

export const temporalJoin = {
  ...STATEFUL,
  seesArrivalOrder: () => true,
  retracts: (node, isAppendOnly) => (corrects(node) || !isAppendOnly(node.left) ? "always" : "never"),
  uniqueKeys: ({ left }, keysOf) => keysOf(left),
  mapExprs: mapCondition,
  details: (node, names) => [...joinDetails(node, names), `as of ${node.time ? names[node.time.left] : "now"}`],
  stateText(node, isAppendOnly) {
    if (!node.time) return "the right row of each key";
    if (corrects(node) || !isAppendOnly(node.left)) return "every version and every left row";
    return node.keepsVersions
      ? "every version, and waiting left rows"
      : "right versions and waiting left rows, until the watermark passes them";
  },
} satisfies NodeDefinition<TemporalJoin>;

export const lookupJoin = {
  ...STATELESS,
  // A declared key is not enforced, so a row may find any number of partners.
  uniqueKeys: ({ input, collects }, keysOf) => (collects ? keysOf(input) : []),
  mapExprs: mapCondition,
  renumber: (node, place) => ({ ...node, keys: node.keys.map((key) => ({ ...key, left: place(key.left) })) }),
  details({ type, relation, columns, keys, condition }, names) {
    const fetched = columns.map((column) => relation.columns[column].name);
    return [
      `${type} with ${relation.name} (${fetched.join(", ")})`,
      `on ${keys.map(({ left, right }) => `${names[left]} = ${fetched[right]}`).join(" AND ")}`,
      condition && `where ${describeExpr(condition, [...names, ...fetched])}`,
    ];
  },
} satisfies UnaryDefinition<LookupJoin>;

function mapCondition<Node extends Join | TemporalJoin | LookupJoin>(node: Node, rewrite: (expr: Expr) => Expr): Node {
  return { ...node, condition: node.condition && rewrite(node.condition) };
}

function joinKeys({ type, left, right, keys }: Join, keysOf: (plan: Plan) => Key[]): Key[] {
  const leftKeys = keysOf(left);
  if (type === "semi" || type === "anti") return leftKeys;
  // The two rows that a full join pads can agree on every column that is a key.
  if (type === "full") return [];
  const unshifted = keysOf(right);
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
  ];
}
