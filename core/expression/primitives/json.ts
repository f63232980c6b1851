/**
 * JSON with plain paths, and JSON built from scalars. The rest of the path language, and each unusual document, is left
 * to the row functions.
 */
import { largestValue } from "../../allowance.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import { JSON_TEXT } from "../../functions/library/json-build.ts";
import { compileJsonPath, WILDCARD_KEY } from "../../functions/library/json-path.ts";
import { printJson } from "../../functions/operators/json-text.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { isNumeric, isString, STRING, sameType } from "../../types/sql-type.ts";
import { byValue } from "./by-value.ts";
import { cast, fromText } from "./casts.ts";
import { always, chain, finds, literalText, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { decliningNulls } from "./ranges.ts";
import { concatenate } from "./strings.ts";
import { textVector, VectorType, vectorTypeOf } from "./vector-type.ts";

/** The numbers are the kernel's, in `assembly/json/values.ts`. */
const Kind = { Null: 1, Boolean: 2, Number: 4, String: 8, Array: 16, Object: 32 } as const;
export const SCALARS = Kind.Boolean | Kind.Number | Kind.String;
export const CONTAINERS = Kind.Array | Kind.Object;
const ANY_KIND = Kind.Null | SCALARS | CONTAINERS;
const TESTED_KINDS: Readonly<Record<string, number>> = {
  VALUE: ANY_KIND,
  OBJECT: Kind.Object,
  ARRAY: Kind.Array,
  SCALAR: Kind.Null | SCALARS,
};
/** The kernel follows a path by recursion. */
const MOST_STEPS = 32;
const QUOTE = 0x22n;

/** Makes NULL the values that are of none of the kinds. */
export function keeping(kinds: number): Primitive {
  return ({ wasm }, live, values) => {
    wasm.keepRows(live, wasm.rowsOfJsonKinds(live, values, kinds));
    return values;
  };
}

interface PlainPath {
  readonly keys: readonly (string | number)[];
  readonly lax: boolean;
}

const WHOLE: PlainPath = { keys: [], lax: false };

function finding({ keys, lax }: PlainPath, kinds: number): Primitive {
  const hasWildcard = keys.includes(WILDCARD_KEY);
  const steps = keys.map((key) =>
    typeof key === "number" ? { index: key, name: null } : { index: -1, name: Buffer.from(key) },
  );
  const find: Primitive = (kernel, live, text) => {
    const words = steps.flatMap(({ index, name }) => [
      Math.min(index, 2 ** 31 - 1),
      kernel.put(name),
      name?.length ?? 0,
    ]);
    return kernel.wasm.findInJson(live, text, kernel.put(Int32Array.from(words)), steps.length, hasWildcard);
  };
  // A lax path that does not reach its wildcard still has an array of matches.
  return chain(lax && hasWildcard ? decliningNulls(find) : find, keeping(kinds));
}

function plainPath(arg: Expr): PlainPath | undefined {
  const text = literalText(arg);
  const path = text === undefined ? undefined : compileJsonPath(text);
  return path?.keys && path.keys.length <= MOST_STEPS ? { keys: path.keys, lax: path.lax } : undefined;
}

const textsOf: Primitive = ({ wasm }, live, values) => wasm.textsOfJson(live, values, false);
const printed: Primitive = ({ wasm }, live, values) => wasm.printJson(live, values, false);
/** Declines each text that is not one JSON value. */
export const checked = finding(WHOLE, ANY_KIND);
const normalised = chain(checked, printed);

function exists({ args: [, written, onError] }: Call): Primitive | undefined {
  const path = plainPath(written);
  if (!path) return undefined;
  const find = finding(path, SCALARS | CONTAINERS);
  return finds(path.lax || literalText(onError) === "FALSE" ? find : decliningNulls(find));
}

/** A path that leads to no scalar is an error in strict mode, and empty in lax mode. */
function value({ args, type }: Call, context: FunctionContext): Primitive | undefined {
  const path = plainPath(args[1]);
  if (!path) return undefined;
  const clause = path.lax ? 3 : 5;
  const behaviour = literalText(args[clause]);
  const find = finding(path, SCALARS);
  const read = isString(type)
    ? textsOf
    : chain(decliningNulls(keeping(isNumeric(type) ? Kind.Number : Kind.Boolean)), textsOf, fromText(type, context));
  const takesDefault = behaviour === "DEFAULT" && args[clause + 1].type.kind === type.kind;
  const scalars = chain(behaviour === "NULL" || takesDefault ? find : decliningNulls(find), read);
  if (!scalars || !takesDefault) return scalars;
  return (kernel, live, ...operands) => {
    const { wasm } = kernel;
    const found = wasm.copyRows(live);
    const result = wasm.withRowsFrom(wasm.blankVector(vectorTypeOf(type)), scalars(kernel, found, ...operands), found);
    return wasm.withRowsFrom(result, operands[clause + 1], wasm.rowsExcept(live, found));
  };
}

function query({ args: [, written, , wrapper, onEmpty, onError], type }: Call): Primitive | undefined {
  const path = plainPath(written);
  if (!path || !isString(type) || literalText(wrapper) !== "WITHOUT") return undefined;
  const find = finding(path, CONTAINERS);
  return chain(literalText(path.lax ? onEmpty : onError) === "NULL" ? find : decliningNulls(find), printed);
}

function between(opening: string, closing: string): Primitive {
  return (kernel, live, text) =>
    concatenate(kernel, live, textVector(kernel, opening), text, textVector(kernel, closing));
}

function quoting(isStrict: boolean): Primitive {
  const unescaped: Primitive = ({ wasm }, live, text) => {
    wasm.declineEscaped(live, text, isStrict);
    return text;
  };
  return chain(unescaped, between('"', '"'));
}

/** Undefined for a type that only the row functions write. */
export function writerOf(arg: Expr, context: FunctionContext): Primitive | undefined {
  const { type } = arg;
  if (type.kind === "VARIANT") return chain();
  if (isString(type)) return sameType(type, JSON_TEXT) ? normalised : quoting(false);
  const text = cast({ kind: "call", name: "CAST", args: [arg], type: STRING }, context);
  if (type.kind === "BOOLEAN")
    return chain(text, ({ wasm }, live, words) => wasm.switchCase(live, words, "A".charCodeAt(0)));
  if (type.kind === "DATE") return chain(text, between('"', '"'));
  return isNumeric(type) && type.kind !== "FLOAT" ? chain(text, printed) : undefined;
}

function orNull(kernel: Kernel, live: Address, texts: Address, written: Address): Address {
  const { wasm } = kernel;
  const values = wasm.withRowsFrom(wasm.blankVector(VectorType.Text), texts, written);
  return wasm.withRowsFrom(values, textVector(kernel, "null"), wasm.rowsExcept(live, written));
}

/** Each member is the index of its argument, and the text that comes before its value. */
function container(
  { args }: Call,
  members: readonly (readonly [number, string])[],
  [opening, closing]: string,
  context: FunctionContext,
): Primitive | undefined {
  const writers = members.map(([index]) => writerOf(args[index], context));
  if (!writers.every((writer) => writer !== undefined)) return undefined;
  const keepsNulls = literalText(args[0]) === "NULL";
  const join: Primitive = (kernel, live, ...operands) => {
    const { wasm } = kernel;
    const parts = members.map(([index, label], at) => {
      const written = wasm.rowsInBoth(live, wasm.validRowsOf(operands[index]));
      const texts = writers[at](kernel, written, operands[index]);
      const [rows, values] = keepsNulls ? [live, orNull(kernel, live, texts, written)] : [written, texts];
      return concatenate(kernel, rows, textVector(kernel, label), values);
    });
    return wasm.joinTexts(
      live,
      textVector(kernel, ","),
      kernel.put(Int32Array.from(parts)),
      parts.length,
      largestValue(),
    );
  };
  return chain(join, between(opening, closing));
}

function object(call: Call, context: FunctionContext): Primitive | undefined {
  const places = new Map<string, number>();
  for (let index = 1; index < call.args.length; index += 2) {
    const key = literalText(call.args[index]);
    if (key === undefined || places.has(key)) return undefined;
    places.set(key, index + 1);
  }
  const members = [...places]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([key, index]) => [index, `${printJson(key)}:`] as const);
  return container(call, members, "{}", context);
}

/** Text that does not end with a quote stays as it is. */
const unquote: Primitive = (kernel, live, text) => {
  const { wasm } = kernel;
  const quote = textVector(kernel, '"');
  const quoted = wasm.trueRowsOf(wasm.haveAffixes(live, text, quote, false));
  const others = wasm.withRowsFrom(wasm.blankVector(VectorType.Text), text, wasm.rowsExcept(live, quoted));
  wasm.declineOutside(quoted, wasm.firstBytes(quoted, text), QUOTE, QUOTE);
  return wasm.withRowsFrom(others, chain(checked, textsOf)(kernel, quoted, text), quoted);
};

export const JSON_RULES: PrimitiveRules = {
  "IS JSON": ({ args: [, kind] }) => finds(finding(WHOLE, TESTED_KINDS[literalText(kind) ?? "VALUE"])),
  JSON_EXISTS: byValue([1], exists),
  JSON_VALUE: byValue([1], value),
  JSON_QUERY: byValue([1], query),
  JSON_UNQUOTE: always(unquote),
  JSON_OBJECT: object,
  JSON_ARRAY: (call, context) =>
    container(
      call,
      call.args.slice(1).map((_, at) => [at + 1, ""]),
      "[]",
      context,
    ),
  JSON_STRING: ({ args: [arg] }, context) => writerOf(arg, context),
  JSON: always(normalised),
  JSON_QUOTE: always(quoting(true)),
};
