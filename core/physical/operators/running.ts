/** The OVER calls whose result follows from a row and a few numbers, provided that the row comes after all the others. */
import { type Over, type OverCall, typesOf } from "../../plan/nodes/plan.ts";
import { SHORT_TIMESTAMP_PRECISION, widthOf } from "../../types/physical.ts";
import { BIGINT, DOUBLE, isTimestamp, type SqlType, TINYINT } from "../../types/sql-type.ts";
import { type Input, listsOf, type StateSchemas, typesAt, type Unary } from "./definition.ts";

/** How many DOUBLEs each step keeps for a partition. A sum is two that add up to it exactly. */
export const STEP_WIDTHS = { position: 0, count: 1, sum: 2, least: 1, greatest: 1, first: 1, last: 1, previous: 1 };

export type Step = keyof typeof STEP_WIDTHS;

const EXTREME_STEPS: Partial<Record<string, Step>> = {
  MIN: "least",
  MAX: "greatest",
  FIRST_VALUE: "first",
  LAST_VALUE: "last",
};

/** Undefined if the call needs more. Rows that are in order do not tie, so RANGE is as ROWS, and every ranking is a row number. */
export function stepOf(call: OverCall, { fields }: Input): Step | undefined {
  switch (call.kind) {
    case "rank":
      return call.name === "PERCENT_RANK" || call.name === "CUME_DIST" ? undefined : "position";
    case "ntile":
      return undefined;
    case "shift":
      return call.distance === -1 && call.factor === null && !call.skipsNulls && fitsDouble(fields[call.column].type)
        ? "previous"
        : undefined;
    case "aggregate": {
      const { name, args, type, distinct, filter, order, keepNulls } = call.call;
      const { start, end } = call.frame;
      if (start.kind !== "unbounded" || end.kind !== "current" || distinct || keepNulls || order.length > 0)
        return undefined;
      if (name === "COUNT") return args.length === 0 && filter === null ? "position" : "count";
      if (!fitsDouble(type)) return undefined;
      return name === "SUM" ? "sum" : EXTREME_STEPS[name];
    }
  }
}

/** Whether the usual values of the type do. */
function fitsDouble(type: SqlType): boolean {
  return widthOf(type) > 0 && !(isTimestamp(type) && type.precision > SHORT_TIMESTAMP_PRECISION);
}

/** The head of a partition has its status, how many of its rows a flush has taken, the order of the last, and the steps' numbers. */
export function runningTablesOf({ input, partition, order, calls }: Unary<Over>): StateSchemas {
  const last = typesAt(
    input,
    order.map((key) => key.column),
  );
  const numbers = calls.flatMap((call) => Array<SqlType>(STEP_WIDTHS[stepOf(call, input) as Step]).fill(DOUBLE));
  return listsOf(typesOf(input), partition, [TINYINT, BIGINT, ...last, ...numbers]);
}
