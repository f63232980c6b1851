import { STATEFUL, type UnaryDefinition, unchanged } from "./definition.ts";
import type { Normalize } from "./plan.ts";
import { columnsText, lifetime } from "./text.ts";

export const normalize = {
  ...STATEFUL,
  seesArrivalOrder: ({ mode }) => mode !== "unique",
  retracts: ({ mode }) => (mode === "upsert" ? "always" : "ifInputsDo"),
  uniqueKeys: ({ input, mode, key }, keysOf) => [
    ...keysOf(input),
    ...(mode === "upsert" || mode === "unique" ? [[...key]] : []),
  ],
  partition: ({ key }) => key,
  mapExprs: unchanged,
  renumber: (node, place) => ({ ...node, key: node.key.map(place) }),
  details: ({ mode, key }, names) => [mode, columnsText("key", key, names)],
  stateText: ({ mode, input, ttlMs }) =>
    (mode === "bag" ? "every row" : "a row per key") + lifetime(input, undefined, ttlMs),
} satisfies UnaryDefinition<Normalize>;
