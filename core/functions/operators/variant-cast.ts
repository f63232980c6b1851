/**
 * CAST out of a VARIANT. A scalar converts as its text would, an array by its elements, and an object by its keys. JSON's
 * null is NULL, which a type that is NOT NULL refuses.
 */
import { UserError } from "../../errors.ts";
import {
  bareTypeName,
  isBinary,
  isInteger,
  isNumeric,
  isString,
  MAX_DECIMAL_PRECISION,
  type SqlType,
  STRING,
  typeName,
} from "../../types/sql-type.ts";
import { fitBytes, quoteText } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { treeOfVariant, type VariantTree } from "../../types/variant.ts";
import { isoTime } from "./iso-time.ts";

/** The conversion between two types that are not VARIANT. */
type Caster = (from: SqlType, to: SqlType) => (value: Value) => Value;
/** Undefined if the value is of a kind that the type cannot take. */
type Reader = (tree: VariantTree) => Value | undefined;

export function fromVariant(to: SqlType, caster: Caster): (value: Value) => Value {
  const read = partReader(to, caster);
  return (value) => read(treeOfVariant(value as string));
}

/** A part that is missing is NULL. */
function partReader(to: SqlType, caster: Caster): (tree: VariantTree | undefined) => Value {
  const read = readerOf(to, caster);
  return (tree) => {
    const value = tree && tree.kind !== "null" ? read(tree) : null;
    if (value !== undefined && (value !== null || to.nullable)) return value;
    const problem = value === null ? `NULL is not a valid ${typeName(to)}` : mismatch(tree as VariantTree, to);
    throw new UserError(`${problem}.`, undefined, { condition: "badValue" });
  };
}

function mismatch({ kind, json }: VariantTree, to: SqlType): string {
  return `The JSON ${kind} ${quoteText(json)} is not a valid ${bareTypeName(to)}`;
}

function readerOf(to: SqlType, caster: Caster): Reader {
  switch (to.kind) {
    case "VARIANT":
      return ({ json }) => json;
    case "ARRAY": {
      const element = partReader(to.element, caster);
      return (tree) => (tree.kind === "array" ? tree.items.map(element) : undefined);
    }
    case "MAP": {
      const [key, value] = [caster(STRING, to.key), partReader(to.value, caster)];
      return (tree) =>
        tree.kind === "object" ? Array.from(tree.members, ([name, member]) => [key(name), value(member)]) : undefined;
    }
    case "ROW": {
      const fields = to.fields.map(({ type }) => partReader(type, caster));
      return (tree) =>
        tree.kind === "object" ? to.fields.map(({ name }, at) => fields[at](tree.members.get(name))) : undefined;
    }
    default:
      return scalarReader(to, caster);
  }
}

function scalarReader(to: SqlType, caster: Caster): Reader {
  if (isBinary(to)) {
    return (tree) => {
      const bytes = tree.kind === "string" ? Buffer.from(tree.text, "base64") : undefined;
      const isBase64 = bytes && `"${bytes.toBase64()}"` === tree.json;
      return isBase64 ? fitBytes(new Uint8Array(bytes), to.length, to.kind === "BINARY") : undefined;
    };
  }
  const fromText = caster(STRING, to);
  return (tree) => {
    if (!("text" in tree)) return isString(to) ? fromText(tree.json) : undefined;
    if (tree.kind === "string") {
      const time = isoTime(tree.text, to, true);
      return time ? caster(time.type, to)(time.value) : fromText(tree.text);
    }
    if (!isString(to) && !isNumeric(to) && to.kind !== "BOOLEAN") return undefined;
    return fromText(tree.kind === "number" && isInteger(to) ? wholePart(tree.text) : tree.text);
  };
}

/** An integer's text can have no exponent. The fraction is cut, never rounded. A number that is far too large stays, and fails. */
function wholePart(number: string): string {
  const parts = /^(-?)(\d+)\.?(\d*)e(.+)$/i.exec(number);
  if (!parts) return number;
  const [, sign, whole, fraction, exponent] = parts;
  const digits = (whole + fraction).replace(/^0+/, "");
  const length = digits.length - fraction.length + Number(exponent);
  if (digits === "" || length <= 0) return "0";
  return length > MAX_DECIMAL_PRECISION ? number : sign + digits.slice(0, length).padEnd(length, "0");
}
