/** The arguments of TUMBLE, HOP, CUMULATE and SESSION, by position or by name. */
import { UserError } from "../../errors.ts";
import type { Expression, Identifier, Name } from "../ast/expression.ts";
import type { WindowTable } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { descriptor, eachArgument, partitionColumns, tableArgument } from "./table-arguments.ts";

/** Each one's parameters after DATA and TIMECOL. Only OFFSET is optional. */
const DURATIONS: Readonly<Record<WindowTable["shape"], readonly string[]>> = {
  TUMBLE: ["SIZE", "OFFSET"],
  HOP: ["SLIDE", "SIZE", "OFFSET"],
  CUMULATE: ["STEP", "SIZE", "OFFSET"],
  SESSION: ["GAP"],
};

interface Arguments {
  input?: WindowTable["input"];
  partitionBy: Name[];
  time?: Identifier;
  readonly durations: Map<string, Expression>;
}

export function windowFunction(cursor: Cursor, shape: WindowTable["shape"], start: number): WindowTable {
  const parameters = ["DATA", "TIMECOL", ...DURATIONS[shape]];
  const usage = `${shape} takes ${parameters.join(", ")}.`;
  const args: Arguments = { partitionBy: [], durations: new Map() };
  const given = eachArgument(cursor, parameters, usage, (parameter) => argument(cursor, shape, parameter, args));
  const span = cursor.spanFrom(start);
  const { input, partitionBy, time, durations } = args;
  const size = durations.get("SIZE") ?? durations.get("GAP");
  const missing = parameters.find((parameter) => parameter !== "OFFSET" && !given.has(parameter));
  if (missing || !input || !time || !size) throw new UserError(`The argument ${missing} is missing. ${usage}`, span);
  const step = durations.get("SLIDE") ?? durations.get("STEP") ?? null;
  return {
    kind: "window",
    shape,
    input,
    partitionBy,
    time,
    size,
    step,
    offset: durations.get("OFFSET") ?? null,
    alias: null,
    span,
  };
}

function argument(cursor: Cursor, shape: WindowTable["shape"], parameter: string, args: Arguments): void {
  if (parameter === "DATA") {
    args.input = tableArgument(cursor);
    if (shape === "SESSION" && cursor.accept("PARTITION", "BY")) args.partitionBy = partitionColumns(cursor);
  } else if (parameter === "TIMECOL") {
    args.time = descriptor(cursor, "the time column");
  } else {
    args.durations.set(parameter, cursor.expression());
  }
}
