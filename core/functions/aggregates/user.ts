/** A user's aggregate function is a list primitive, whose lists the user's code folds. */
import { literal } from "../../types/expression.ts";
import { BIGINT } from "../../types/sql-type.ts";
import { call, meetAs } from "../calls/call.ts";
import { entryOf, type UserSignature, userCallOf } from "../calls/user.ts";
import type { AggregateFunction } from "./definition.ts";
import type { ListPrimitive } from "./primitive.ts";

export const USER_AGGREGATE: ListPrimitive = {
  kind: "list",
  finish() {
    throw new Error("The lists of a user's aggregate are folded by its own code");
  },
};

export function userAggregate(declared: UserSignature, isOrdered: boolean): AggregateFunction {
  const { name, usage, summary, signature } = entryOf(declared);
  const { parameters, returns, takesNulls } = declared;
  const callee = { name, user: userCallOf(declared) };
  return {
    kind: "aggregate",
    name,
    usage,
    summary,
    dependsOnOrder: isOrdered,
    lower(args, use) {
      if (!signature(args)) return undefined;
      const values = args.map((arg, index) => meetAs(arg, parameters[index]));
      const result = use.primitive("USER_AGGREGATE", values, returns, { callee, keepNulls: takesNulls });
      if (!use.isCorrelated) return result;
      // An outer row with no partner has no group. Called as a scalar function, an aggregate gives its result over no rows.
      const count = use.primitive("COUNT", [], BIGINT, { empty: 0n, distinct: false });
      const overNoRows = { kind: "call", ...callee, args: [], type: returns } as const;
      return call("CASE", [call("=", [count, literal(0n, BIGINT)]), overNoRows, result]);
    },
  };
}
