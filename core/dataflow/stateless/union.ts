/** UNION ALL: passes what any port is pushed. No state. */
import type { Operator } from "../operator/operator.ts";

export function createUnion(): Operator {
  return { push: (_port, batch) => [batch] };
}
