/**
 * `$LET(number, value, body)` computes a value once for each row, and `$BOUND(number)` reads it anywhere in the body.
 * It stands where a SQL function reads a random argument more than once. The evaluators know both by name.
 */
import { type Call, type Expr, type Literal, literal } from "../../types/expression.ts";
import { INT, type SqlType } from "../../types/sql-type.ts";
import type { InternalFunction } from "../definition.ts";

const LET: InternalFunction<"$LET"> = {
  name: "$LET",
  takesNulls: true,
  compile: () => (_number, _value, body) => body,
};

const BOUND: InternalFunction<"$BOUND"> = {
  name: "$BOUND",
  // This keeps the planner from taking it for a constant.
  volatility: "random",
  compile() {
    throw new Error("A bound value must be read inside its $LET");
  },
};

export const BINDINGS = [LET, BOUND] as const;

export function boundValue(number: number, type: SqlType): Call {
  return { kind: "call", name: BOUND.name, args: [literal(number, INT)], type };
}

export function letting(number: number, value: Expr, body: Expr): Call {
  return { kind: "call", name: LET.name, args: [literal(number, INT), value, body], type: body.type };
}

/** Of a call of either. */
export function bindingNumber({ args }: Call): number {
  return Number((args[0] as Literal).value);
}
