/**
 * A run of filters and projections as one operator. No state. The rows enter the kernel once, only the last step's
 * columns leave it, and an expression that two steps share is computed once.
 */

import type { Batch } from "../../batch/batch.ts";
import { ChainEvaluator, EvaluationError } from "../../expression/evaluator.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Link } from "../../physical/operators/stateless.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { watermarkOperands } from "../../plan/rewrite/time-columns.ts";
import type { Expr } from "../../types/expression.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Slicer } from "../operator/slicer.ts";
import { createFilter } from "./filter.ts";
import { createProject } from "./project.ts";

export function createChain({ links }: Lowered<"filter" | "project">, context: OperatorContext): Operator {
  if (watermarkOperands(links.flatMap(exprsOfLink)).length === 0) return chainOf(links, context);
  let currentMs = -Infinity;
  return {
    ...chainOf(links, { ...context, watermarkMs: () => currentMs }),
    advance(watermarkMs) {
      currentMs = watermarkMs;
      return [];
    },
  };
}

function exprsOfLink(link: Link): Expr | readonly Expr[] {
  return link.kind === "filter" ? link.predicate : link.exprs;
}

function chainOf(links: readonly Link[], context: OperatorContext): Operator {
  const operators = links.map((link) =>
    link.kind === "filter" ? createFilter(link, context) : createProject(link, context),
  );
  if (links.length === 1) return operators[0];
  const exprs = links.map(exprsOfLink);
  const evaluator = new ChainEvaluator(exprs, typesOf(links[links.length - 1]), context.kernel, context);
  const slicer = new Slicer(context);

  function* linkByLink(batch: Batch, link = 0): Iterable<Batch> {
    if (link === operators.length || batch === context.pause) return yield batch;
    for (const output of operators[link].push(0, batch)) yield* linkByLink(output, link + 1);
  }

  function outputsOf(batch: Batch): Iterable<Batch> {
    try {
      const output = evaluator.evaluate(batch);
      return output ? [output] : [];
    } catch (error) {
      if (!(error instanceof EvaluationError)) throw error;
      // Each link knows what a failing row of its own means.
      return linkByLink(batch);
    }
  }

  return {
    push: (_port, batch) => slicer.each(batch, outputsOf),
    *flush() {
      for (const operator of operators) yield* operator.flush?.() ?? [];
    },
  };
}
