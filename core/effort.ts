/**
 * Bounds the work of binding and planning. A short query may stand for a huge one, as when
 * each of forty WITH queries reads the one before it twice. Steps are counted, so a query that passes once always does.
 */
import { LimitError, limit, pastLimit } from "./limits.ts";
import { keepTime } from "./patience.ts";

/** Infinite outside `bounded`. */
let stepsLeft = Infinity;

/** For the functions that every walk over a plan or an expression goes through. */
export function spend(steps = 1): void {
  keepTime(steps);
  stepsLeft -= steps;
  if (stepsLeft < 0)
    throw pastLimit("planning-steps", "The query is too complex", "Keep parts of it as materialized tables.");
}

export function bounded<T>(work: () => T): T {
  if (stepsLeft !== Infinity) return work();
  stepsLeft = limit("planning-steps");
  try {
    return work();
  } catch (error) {
    throw explainDepth(error);
  } finally {
    stepsLeft = Infinity;
  }
}

/** A full stack is the query's fault. The error may have lost its class on the way from another thread. */
export function explainDepth(error: unknown): unknown {
  if (!(error instanceof Error && error.message.startsWith("Maximum call stack"))) return error;
  return new LimitError("The query is too deep once its views, WITH queries and operators are put together.");
}
