/** The union of several projections of one input. No state. */
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { createProject } from "./project.ts";

export function createExpand({ input, projections }: Lowered<"expand">, context: OperatorContext): Operator {
  const projects = projections.map((exprs) => createProject({ input, exprs }, context));
  return {
    *push(port, batch) {
      for (const project of projects) yield* project.push(port, batch);
    },
    *flush() {
      for (const project of projects) yield* project.flush?.() ?? [];
    },
  };
}
