/** Functions that choose one of their arguments. A branch that is not taken is not evaluated. */

import { commonType } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import { BOOLEAN, FLOAT, notNull, type SqlType, withNullable } from "../../types/sql-type.ts";
import { compareValues, type Value } from "../../types/value.ts";
import { refuseVariantOrder } from "../../types/variant.ts";
import type { ScalarFunction, Signature } from "../definition.ts";
import { castFunction } from "./cast.ts";
import { EQUALS } from "./comparison.ts";
import { isCondition } from "./logic.ts";

/** Flink's functions, unlike its CASE, give FLOAT for a DECIMAL that comes before a FLOAT. */
function typeOfAll(args: readonly Expr[]): SqlType | undefined {
  const types = args.map((arg) => arg.type);
  const firstFloat = types.findIndex((type) => type.kind === "FLOAT");
  return commonType(types.map((type, index) => (type.kind === "DECIMAL" && index < firstFloat ? FLOAT : type)));
}

/** The arguments are pairs of a condition and a result, and then the result for when no condition holds. */
function caseSignature(args: readonly Expr[]): Signature | undefined {
  const isWhen = (index: number): boolean => index % 2 === 0 && index < args.length - 1;
  if (args.length % 2 === 0 || args.some((arg, index) => isWhen(index) && !isCondition(arg))) return undefined;
  const returns = commonType(args.filter((_, index) => !isWhen(index)).map((arg) => arg.type));
  return returns && { returns, parameters: args.map((_, index) => (isWhen(index) ? BOOLEAN : returns)) };
}

export function firstThatHolds(values: readonly Value[]): number {
  return values.findIndex((value, index) => index % 2 === 0 && value === true);
}

const CASE: ScalarFunction<"CASE"> = {
  name: "CASE",
  usage: "CASE WHEN condition THEN result … [ELSE result] END",
  summary: "The result of the first condition that is TRUE; otherwise the ELSE, or NULL.",
  takesNulls: true,
  signature: caseSignature,
  shortCircuit: "byCondition",
  compile:
    () =>
    (...values) => {
      const taken = firstThatHolds(values.slice(0, -1));
      return values[taken < 0 ? values.length - 1 : taken + 1];
    },
};

const COALESCE: ScalarFunction<"COALESCE"> = {
  name: "COALESCE",
  usage: "COALESCE(a, …)",
  summary: "The first argument that is not NULL.",
  takesNulls: true,
  signature(args) {
    const common = typeOfAll(args);
    const nullable = args.every((arg) => arg.type.nullable);
    return common && { returns: withNullable(common, nullable), parameters: args.map(() => common) };
  },
  shortCircuit: "atValue",
  compile:
    () =>
    (...values) =>
      values.find((value) => value !== null) ?? null,
};

const NULLIF: ScalarFunction<"NULLIF"> = {
  name: "NULLIF",
  usage: "NULLIF(a, b)",
  summary: "NULL if a equals b; otherwise a.",
  takesNulls: true,
  signature(args) {
    const compared = EQUALS.signature(args)?.parameters;
    return compared && { returns: withNullable(args[0].type, true), parameters: [args[0].type, compared[1]] };
  },
  compile(call, context) {
    const [a, b] = call.args;
    const [type] = EQUALS.signature(call.args)?.parameters ?? [a.type];
    const widen = castFunction(a.type, type, context);
    const equals = EQUALS.compile({ ...call, args: [{ ...a, type }, b] }, context);
    return (value, other) => (value !== null && other !== null && equals(widen(value), other) ? null : value);
  },
};

function extreme<Name extends string>(name: Name, summary: string, sign: number): ScalarFunction<Name> {
  return {
    name,
    usage: `${name}(a, …)`,
    summary,
    signature(args) {
      const common = typeOfAll(args);
      if (common) refuseVariantOrder(common);
      return common && { returns: notNull(common), parameters: args.map(() => common) };
    },
    compile:
      () =>
      (...values) =>
        values.reduce((best, value) => (sign * compareValues(value, best) > 0 ? value : best)),
  };
}

const IFNULL: ScalarFunction<"IFNULL"> = {
  ...COALESCE,
  name: "IFNULL",
  usage: "IFNULL(a, b)",
  summary: "b if a is NULL; otherwise a.",
  signature: (args) => (args.length === 2 ? COALESCE.signature(args) : undefined),
};

const IF: ScalarFunction<"IF"> = {
  ...CASE,
  name: "IF",
  usage: "IF(condition, a, b)",
  summary: "a if the condition is TRUE; otherwise b.",
  signature(args) {
    const signature = args.length === 3 ? caseSignature(args) : undefined;
    const nullable = args.some((arg) => arg.type.nullable);
    return signature && { ...signature, returns: withNullable(signature.returns, nullable) };
  },
};

export const CONDITIONALS = [
  CASE,
  IF,
  COALESCE,
  IFNULL,
  NULLIF,
  extreme("GREATEST", "The greatest argument, or NULL if any is NULL.", 1),
  extreme("LEAST", "The least argument, or NULL if any is NULL.", -1),
];
