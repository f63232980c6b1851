/** The operators that have no input. */
import type { Scan, Values } from "../../plan/nodes/plan.ts";
import { defineOperator, REGISTERS } from "./definition.ts";

/** The plan's `sources` describe the relation, once for all its scans. */
export const scan = defineOperator({
  lower: ({ kind, relation, columns, watermarked = false }: Scan) =>
    ({ kind, variant: "stateless", relationId: relation.id, columns, watermarked }) as const,
  variants: { stateless: {} },
  state: () => ({}),
  distribution: () => [],
});

export const values = defineOperator({
  lower: (node: Values) => ({ ...node, variant: "once" }) as const,
  variants: { once: {} },
  state: () => ({ registers: REGISTERS }),
  distribution: () => [],
});
