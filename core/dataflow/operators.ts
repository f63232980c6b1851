import { pickColumns } from "../batch/batch.ts";
import type { Plan, Scan } from "../plan/nodes.ts";
import type { RelationRead } from "../plan/relation.ts";
import { createAggregate } from "./aggregate/aggregate.ts";
import { withFittedSums } from "./aggregate/fitted-sums.ts";
import { createJoin } from "./join/join.ts";
import { createTemporalJoin } from "./join/temporal-join.ts";
import { createNormalize } from "./normalize/normalize.ts";
import type { Operator, OperatorContext } from "./operator/operator.ts";
import { createRank } from "./order/rank.ts";
import { createSort } from "./order/sort.ts";
import { createOver } from "./over/over.ts";
import { createChain, isLink } from "./stateless/chain.ts";
import { createExpand } from "./stateless/expand.ts";
import { createNumber } from "./stateless/number.ts";
import { createRepeat } from "./stateless/repeat.ts";
import { createUnion } from "./stateless/union.ts";
import { createUnnest } from "./stateless/unnest.ts";
import { createValues } from "./stateless/values.ts";
import { createClockFilter } from "./time/clock-filter.ts";
import { createCorrecting } from "./time/correcting.ts";
import { createSession } from "./time/session.ts";
import { createTimeCheck } from "./time/time-check.ts";
import { createWindow } from "./time/window.ts";

export function createOperator(
  node: Plan,
  reads: readonly RelationRead[],
  context: OperatorContext,
  consumer?: Plan,
): Operator {
  switch (node.kind) {
    case "scan":
      return createScan(node, reads);
    case "values":
      return createValues(node);
    case "project":
    case "filter":
      // The last link of a chain does the work of all.
      return isLink(consumer) ? createUnion() : createChain(node, context);
    case "expand":
      return createExpand(node, context);
    case "union":
      return createUnion();
    case "repeat":
      return createRepeat(node, context);
    case "unnest":
      return createUnnest(node, context);
    case "number":
      return createNumber(node);
    case "sort":
      return createSort(node, context);
    case "window":
      return createWindow(node, context);
    case "join":
      return createJoin(node, context);
    case "clockFilter":
      return createClockFilter(node, context);
    case "temporalJoin":
      return createTemporalJoin(node, context);
    case "timeCheck":
      return createTimeCheck(node, context);
    case "rank":
    case "aggregate": {
      const operator =
        node.kind === "rank" ? createRank(node, context) : withFittedSums(node, context, createAggregate);
      return node.closes?.onLate === "correct" ? createCorrecting(node, node.closes, operator, context) : operator;
    }
    case "normalize":
      return createNormalize(node, context);
    case "over":
      return withFittedSums(node, context, createOver);
    case "session":
      return createSession(node, context);
  }
}

/** A relation's batches hold the columns of all its scans. Each picks its own. */
function createScan({ relation, columns }: Scan, reads: readonly RelationRead[]): Operator {
  const held = reads.find((read) => read.relation.id === relation.id)?.columns ?? [];
  const picked = columns.map((column) => held.indexOf(column));
  return { push: (_port, batch) => [pickColumns(batch, picked)] };
}
