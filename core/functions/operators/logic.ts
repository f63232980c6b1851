/** Three-valued logic, and the tests that turn it back into TRUE or FALSE. */
import type { Expr } from "../../types/expression.ts";
import { BOOLEAN, notNull, withNullable } from "../../types/sql-type.ts";
import type { ScalarFunction, Signature } from "../definition.ts";

export function isCondition({ type }: Expr): boolean {
  return type.kind === "BOOLEAN" || type.kind === "NULL";
}

function logicSignature(args: readonly Expr[], nullable: boolean): Signature | undefined {
  if (!args.every(isCondition)) return undefined;
  return { returns: withNullable(BOOLEAN, nullable), parameters: args.map(() => BOOLEAN) };
}

/** One `decisive` operand settles the result, and those after it are not evaluated. */
function connective<Name extends string>(name: Name, decisive: boolean, summary: string): ScalarFunction<Name> {
  return {
    name,
    usage: `a ${name} b`,
    summary,
    takesNulls: true,
    signature(args) {
      const nullable = args.some((arg) => arg.type.nullable);
      return args.length > 0 ? logicSignature(args, nullable) : undefined;
    },
    shortCircuit: decisive ? "atTrue" : "atFalse",
    compile:
      () =>
      (...values) => {
        if (values.includes(decisive)) return decisive;
        return values.includes(null) ? null : !decisive;
      },
  };
}

const TESTED = { NULL: null, TRUE: true, FALSE: false };

function test(word: keyof typeof TESTED, ifSame: boolean): ScalarFunction<`IS ${"" | "NOT "}${typeof word}`> {
  const [name, subject] = [`IS ${ifSame ? "" : "NOT "}${word}` as const, TESTED[word]];
  return {
    name,
    usage: `a ${name}`,
    summary: `Whether a is ${ifSame ? "" : "anything but "}${word}. It is never NULL.`,
    takesNulls: true,
    signature(args) {
      if (args.length !== 1) return undefined;
      return subject === null ? { returns: notNull(BOOLEAN) } : logicSignature(args, false);
    },
    compile: () => (value) => (value === subject) === ifSame,
  };
}

const NOT: ScalarFunction<"NOT"> = {
  name: "NOT",
  usage: "NOT a",
  summary: "TRUE for FALSE, FALSE for TRUE, and NULL for NULL.",
  signature: (args) => (args.length === 1 ? logicSignature(args, false) : undefined),
  compile: () => (value) => !value,
};

export const LOGIC = [
  connective("AND", false, "FALSE if either is FALSE; otherwise NULL if either is NULL."),
  connective("OR", true, "TRUE if either is TRUE; otherwise NULL if either is NULL."),
  NOT,
  ...(["NULL", "TRUE", "FALSE"] as const).flatMap((word) => [test(word, true), test(word, false)]),
];
