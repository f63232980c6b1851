import { nameOf } from "../../functions/calls/call.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import type { Call } from "../../types/expression.ts";
import { CAST_RULES } from "./casts.ts";
import { COMPARISON_RULES } from "./comparisons.ts";
import { NUMBER_RULES } from "./numbers.ts";
import type { Primitive, PrimitiveRules } from "./primitive.ts";
import { STRING_RULES } from "./strings.ts";
import { TEMPORAL_RULES } from "./temporal.ts";

const RULES: readonly PrimitiveRules[] = [NUMBER_RULES, COMPARISON_RULES, CAST_RULES, STRING_RULES, TEMPORAL_RULES];

export function primitiveFor(call: Call, context: FunctionContext): Primitive | undefined {
  if (call.args.some((arg) => arg.type.kind === "NULL" || (arg.kind === "literal" && arg.value === null))) {
    return undefined;
  }
  for (const rules of RULES) {
    const primitive = rules[nameOf(call)]?.(call, context);
    if (primitive) return primitive;
  }
  return undefined;
}
