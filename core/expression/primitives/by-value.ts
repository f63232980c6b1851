/**
 * Some primitives need an argument, such as a pattern or a zone, to be a literal. Where it comes from a column it seldom
 * has many values, so the rows of each value run by themselves.
 */
import { valuesOf } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { remembered } from "../../functions/library/define.ts";
import { literal } from "../../types/expression.ts";
import { physicalOf } from "../../types/physical.ts";
import type { Value } from "../../types/value.ts";
import { Outcome } from "./comparisons.ts";
import type { Primitive, Rule } from "./primitive.ts";
import { vectorTypeOf } from "./vector-type.ts";

/** Each value costs a few passes over the batch, so past this many the row function is faster. */
const MOST_VALUES = 32;

/** `places` are the indices of the arguments that the rule needs as literals. */
export function byValue(places: readonly number[], rule: Rule): Rule {
  return (call, context) => {
    const place = places.find((index) => index < call.args.length && call.args[index].kind !== "literal");
    if (place === undefined) return rule(call, context);
    const { type } = call.args[place];
    const primitiveOf = remembered((value: Value): Primitive | undefined => {
      try {
        return byValue(places, rule)({ ...call, args: call.args.with(place, literal(value, type)) }, context);
      } catch (error) {
        // The row function raises it again, with its row.
        if (error instanceof UserError) return undefined;
        throw error;
      }
    });
    return (kernel, live, ...operands) => {
      const { wasm } = kernel;
      let [result, open, done] = [wasm.blankVector(vectorTypeOf(call.type)), live, wasm.noRows()];
      for (let count = 0; count < MOST_VALUES && wasm.countRows(open) > 0; count++) {
        const first = wasm.columnOfRows(operands[place], physicalOf(type), wasm.listRows(open), 1);
        const primitive = primitiveOf(valuesOf(kernel.getColumn(first, type, 1))[0]);
        const same = wasm.compareVectors(
          open,
          Outcome.Equal,
          operands[place],
          wasm.vectorOfConstant(first, vectorTypeOf(type)),
        );
        const rows = wasm.rowsInBoth(open, wasm.trueRowsOf(same));
        open = wasm.rowsExcept(open, rows);
        if (!primitive) continue;
        done = wasm.rowsInEither(done, rows);
        result = wasm.withRowsFrom(result, primitive(kernel, wasm.copyRows(rows), ...operands), rows);
      }
      wasm.declineLost(live, done);
      return result;
    };
  };
}
