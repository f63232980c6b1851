import { functionOf, nameOf } from "../../functions/calls/call.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { CAST_RULES } from "./casts.ts";
import { COLLECTION_RULES } from "./collections.ts";
import { COMPARISON_RULES } from "./comparisons.ts";
import { DIGEST_RULES } from "./digests.ts";
import { ENCODING_RULES } from "./encodings.ts";
import { JAVA_RULES } from "./java.ts";
import { JSON_RULES } from "./json.ts";
import { NUMBER_RULES } from "./numbers.ts";
import { PATTERN_RULES } from "./patterns.ts";
import type { Primitive, PrimitiveRules } from "./primitive.ts";
import { RANDOM_RULES } from "./random.ts";
import { ROUNDING_RULES } from "./rounding.ts";
import { STRING_RULES } from "./strings.ts";
import { TEMPORAL_RULES } from "./temporal.ts";
import { TIME_TEXT_RULES } from "./time-text.ts";
import { TIME_UNIT_RULES } from "./time-units.ts";
import { VARIANT_RULES } from "./variants.ts";
import { vectorTypeOf } from "./vector-type.ts";

export const RULES: readonly PrimitiveRules[] = [
  VARIANT_RULES,
  NUMBER_RULES,
  COMPARISON_RULES,
  CAST_RULES,
  STRING_RULES,
  ENCODING_RULES,
  DIGEST_RULES,
  PATTERN_RULES,
  COLLECTION_RULES,
  JSON_RULES,
  ROUNDING_RULES,
  TEMPORAL_RULES,
  TIME_UNIT_RULES,
  JAVA_RULES,
  RANDOM_RULES,
  TIME_TEXT_RULES,
];

/** A call's primitive, with the rows that it runs on worked out. */
export type KernelCall = (
  kernel: Kernel,
  rows: Address,
  operands: readonly Address[],
) => { readonly vector: Address; readonly declined?: Address };

function primitiveFor(call: Call, context: FunctionContext): Primitive | undefined {
  for (const rules of RULES) {
    const primitive = rules[nameOf(call)]?.(call, context);
    if (primitive) return primitive;
  }
  return undefined;
}

export function kernelCallFor(call: Call, context: FunctionContext): KernelCall | undefined {
  const { takesNulls, passesNull } = functionOf(call);
  const passes = call.args.map((_, index) => !takesNulls || passesNull?.(index));
  const isNull = (arg: Expr): boolean => arg.type.kind === "NULL" || (arg.kind === "literal" && arg.value === null);
  if (call.args.some((arg, index) => passes[index] && isNull(arg))) {
    return ({ wasm }) => ({ vector: wasm.vectorOfNulls(vectorTypeOf(call.type)) });
  }
  const primitive = primitiveFor(call, context);
  if (!primitive) return undefined;
  return (kernel, rows, operands) => {
    const { wasm } = kernel;
    const live = operands.reduce(
      (valid, vector, index) => (passes[index] ? wasm.rowsInBoth(valid, wasm.validRowsOf(vector)) : valid),
      wasm.copyRows(rows),
    );
    const vector = primitive(kernel, live, ...operands);
    return { vector, declined: wasm.takeDeclinedRows() || undefined };
  };
}
