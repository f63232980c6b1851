/** Users' functions take and give values in the form that results have. */

import { checkValueSize, ELEMENT_BYTES, sizeOf } from "../../core/allowance.ts";
import { UserError } from "../../core/errors.ts";
import { castFunction } from "../../core/functions/operators/cast.ts";
import { fitFunction } from "../../core/functions/operators/fitting.ts";
import { fitFloat } from "../../core/functions/overflow.ts";
import { FIXED_SEMANTICS } from "../../core/types/semantics.ts";
import {
  isBinary,
  isFloating,
  isInteger,
  isNumeric,
  isString,
  type SqlType,
  STRING,
  type TypeOf,
  typeName,
} from "../../core/types/sql-type.ts";
import type { Row, Value } from "../../core/types/value.ts";
import { variantOfCell } from "../../core/types/variant.ts";
import { type Cell, cellOf } from "../results/cells.ts";

/** A result spells NaN and the infinities as text only for the sake of JSON, so floats too are passed as they are. */
export function argumentsOf(types: readonly SqlType[], timeZone: string): (args: Row) => readonly Cell[] {
  const isPlain = (type: SqlType): boolean =>
    type.kind === "BOOLEAN" || isString(type) || isInteger(type) || isFloating(type);
  if (types.every(isPlain)) return (args) => args as readonly Cell[];
  const converters = types.map((type) => (isPlain(type) ? (value: Value) => value as Cell : cellOf(type, timeZone)));
  return (args) => args.map((value, index) => converters[index](value));
}

/** Refuses what does not fit the type, since the kernel would store it as something else. */
export function resultOf(type: SqlType, timeZone: string): (result: unknown) => Value {
  const convert = converterOf(type, timeZone);
  return (result) => {
    refusePromise(result);
    const value = result === null || result === undefined ? (type.nullable ? null : undefined) : convert(result);
    if (value !== undefined) return value;
    throw new UserError(`It returned ${Bun.inspect(result, { compact: true })}, which is no ${typeName(type)}.`);
  };
}

/** A row is an object, an array with a value for each column, or the value of the only column. */
export function tableResultOf(type: SqlType, timeZone: string): (result: unknown) => Value {
  const { fields } = (type as TypeOf<"ARRAY">).element as TypeOf<"ROW">;
  const converters = fields.map((field) => resultOf(field.type, timeZone));
  const [only] = fields.length === 1 ? fields : [];
  const rowOf = (row: unknown): Row => {
    if (only && typeof row !== "object") return [converters[0](row)];
    const named = row !== null && row !== undefined && isRecord(row) ? row : undefined;
    if (named && fields.some(({ name }) => name in named))
      return fields.map(({ name }, at) => converters[at](named[name]));
    const isList = Array.isArray(row) && row.length === fields.length && only?.type.kind !== "ARRAY";
    if (isList) return converters.map((convert, at) => convert(row[at]));
    if (only) return [converters[0](row)];
    const columns = fields.map(({ name }) => name).join(", ");
    throw new UserError(`It gave ${Bun.inspect(row, { compact: true })}, which is no row of ${columns}.`);
  };
  return (result) => {
    refusePromise(result);
    if (result === null || result === undefined) return null;
    if (typeof result !== "object" || !(Symbol.iterator in result)) {
      throw new UserError(
        `It returned ${Bun.inspect(result, { compact: true })}. A table function yields its rows, or returns an array of them.`,
      );
    }
    const rows: Row[] = [];
    let bytes = 0;
    for (const given of result as Iterable<unknown>) {
      const row = rowOf(given);
      // A generator may never end.
      bytes += row.reduce<number>((sum, value) => sum + sizeOf(value), ELEMENT_BYTES);
      checkValueSize(bytes);
      rows.push(row);
    }
    return rows;
  };
}

function refusePromise(result: unknown): void {
  if (!(result instanceof Promise)) return;
  result.catch(() => {});
  throw new UserError("It returned a promise, and a function must answer at once.");
}

function converterOf(type: SqlType, timeZone: string): (result: NonNullable<unknown>) => Value | undefined {
  switch (type.kind) {
    case "BOOLEAN":
      return (result) => (typeof result === "boolean" ? result : undefined);
    case "DOUBLE":
      return (result) => (typeof result === "number" ? result : undefined);
    case "FLOAT":
      return (result) => (typeof result === "number" ? fitFloat(result, FIXED_SEMANTICS) : undefined);
    case "VARIANT":
      return variantOfCell;
    case "ARRAY": {
      const element = resultOf(type.element, timeZone);
      return (result) => (Array.isArray(result) ? Array.from(result, (item) => element(item)) : undefined);
    }
    case "MAP":
    case "MULTISET": {
      const key = fitFunction(STRING, type.kind === "MAP" ? type.key : type.element, { ...FIXED_SEMANTICS, timeZone });
      const entry = resultOf(type.kind === "MAP" ? type.value : { kind: "INT", nullable: false }, timeZone);
      return (result) =>
        isRecord(result) ? Object.entries(result).map(([name, item]) => [key(name), entry(item)]) : undefined;
    }
    case "ROW": {
      const fields = type.fields.map((field) => resultOf(field.type, timeZone));
      return (result) => (isRecord(result) ? type.fields.map(({ name }, at) => fields[at](result[name])) : undefined);
    }
    case "INT": {
      const other = scalarOf(type, timeZone);
      return (result) => (typeof result === "number" && (result | 0) === result ? result | 0 : other(result));
    }
    case "BIGINT": {
      const other = scalarOf(type, timeZone);
      return (result) => {
        if (typeof result === "bigint" && BigInt.asIntN(64, result) === result) return result;
        return Number.isSafeInteger(result) ? BigInt(result as number) : other(result);
      };
    }
    case "VARCHAR": {
      const other = scalarOf(type, timeZone);
      return (result) =>
        typeof result === "string" && result.length <= type.length ? result.toWellFormed() : other(result);
    }
    default:
      return scalarOf(type, timeZone);
  }
}

function scalarOf(type: SqlType, timeZone: string): (result: NonNullable<unknown>) => Value | undefined {
  const longest = "length" in type ? type.length : Infinity;
  if (isBinary(type)) {
    return (result) => {
      const bytes = typeof result === "string" ? Uint8Array.fromBase64(result) : undefined;
      return bytes && bytes.length <= longest ? bytes : undefined;
    };
  }
  const parse = castFunction(STRING, type, { ...FIXED_SEMANTICS, timeZone });
  return (result) => {
    // A cast would cut it short.
    if (typeof result === "string" && result.length > longest && [...result].length > longest) return undefined;
    if (typeof result === "string") return isInteger(type) ? undefined : parse(result.toWellFormed());
    if (!isNumeric(type) || (typeof result !== "number" && typeof result !== "bigint")) return undefined;
    if (isInteger(type) && typeof result === "number" && !Number.isSafeInteger(result)) return undefined;
    return parse(String(result));
  };
}

function isRecord(result: NonNullable<unknown>): result is Record<string, unknown> {
  return typeof result === "object" && [Object.prototype, null].includes(Object.getPrototypeOf(result));
}
