/** VARIANT. Its values are JSON that has been checked, so a part of one is a span of its bytes. */
import type { FunctionContext } from "../../functions/definition.ts";
import { defineRow, Flag, kernelField, zoneFlags } from "../../kernel/fields.ts";
import { childTypes } from "../../types/coercion.ts";
import type { Call } from "../../types/expression.ts";
import { isString, MAX_LENGTH, type SqlType, STRING } from "../../types/sql-type.ts";
import { fittingText } from "./casts.ts";
import { CONTAINERS, checked, keeping, SCALARS, writerOf } from "./json.ts";
import { always, chain, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { vectorTypeOf } from "./vector-type.ts";

/** It declines a repeated key, so the row function alone reads the argument that allows one. */
const parse = chain(checked, ({ wasm }, live, values) => wasm.printJson(live, values, true));

function item({ args: [{ type }, subscript] }: Call): Primitive | undefined {
  if (type.kind !== "VARIANT") return undefined;
  return isString(subscript.type)
    ? ({ wasm }, live, variants, keys) => wasm.membersOfVariants(live, variants, keys)
    : ({ wasm }, live, variants, indices) => wasm.elementsOfVariants(live, variants, indices);
}

/** The JSON format's reader does not cut or pad text, and does not drop a TIME's digits. */
function isReadAsCast(type: SqlType): boolean {
  if ("length" in type) return type.kind === "VARCHAR" && type.length === MAX_LENGTH;
  return type.kind !== "TIME" && childTypes(type).every(isReadAsCast);
}

function castOut(to: SqlType, timeZone: string): Primitive | undefined {
  if (isString(to)) {
    const texts: Primitive = ({ wasm }, live, variants) => wasm.textsOfJson(live, variants, true);
    return chain(keeping(SCALARS | CONTAINERS), texts, fittingText(to));
  }
  if (!isReadAsCast(to)) return undefined;
  const flagsOf = (type: SqlType): number =>
    Flag.OfVariant | Flag.TakesQuoted | Flag.TakesSpace | Flag.TakesT | zoneFlags(type, timeZone);
  const field = kernelField({ name: "", type: { ...to, nullable: true } }, flagsOf);
  return (kernel, live, variants) =>
    kernel.wasm.readVariants(live, variants, defineRow(kernel, [field]), vectorTypeOf(to));
}

function cast({ args: [arg], type }: Call, context: FunctionContext): Primitive | undefined {
  if (arg.type.kind === "VARIANT") return castOut(type, context.timeZone);
  return type.kind === "VARIANT"
    ? writerOf({ ...arg, type: isString(arg.type) ? STRING : arg.type }, context)
    : undefined;
}

/** They come before the other rules for the same functions, and give undefined for other types. */
export const VARIANT_RULES: PrimitiveRules = {
  PARSE_JSON: always(parse),
  TRY_PARSE_JSON: always(parse),
  ITEM: item,
  CAST: cast,
  TRY_CAST: cast,
};
