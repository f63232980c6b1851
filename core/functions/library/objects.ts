/** Values of STRUCTURED types. The names of the class and of the fields are literals, as they are part of the type. */
import { didYouMean, UserError } from "../../errors.ts";
import type { Expr } from "../../types/expression.ts";
import { isString, notNull, rowOf, type SqlType, type TypeOf, typeName } from "../../types/sql-type.ts";
import { ANY, accepting, define, literalValue, orNull, repeated, TEXT } from "./define.ts";

const STRUCTURED = accepting((type) => type.kind === "ROW" && type.className !== undefined);

function nameIn(arg: Expr, what: string): string {
  const name = literalValue(arg);
  if (typeof name === "string" && isString(arg.type)) return name;
  throw new UserError(`The name of ${what} must be a string literal.`);
}

/** By each name, the position of its value among the call's arguments. The pairs follow the first argument. */
export function namedValues(args: readonly Expr[]): Map<string, number> {
  if (args.length % 2 === 0) throw new UserError("Each name of a field must be followed by its value.");
  const positions = new Map<string, number>();
  for (let at = 1; at < args.length; at += 2) {
    const name = nameIn(args[at], "a field");
    if (positions.has(name)) throw new UserError(`The field '${name}' is given twice.`);
    positions.set(name, at + 1);
  }
  return positions;
}

function builtType(...args: Expr[]): SqlType {
  const fields = Array.from(namedValues(args), ([name, at]) => ({ name, type: args[at].type }));
  return notNull(rowOf(fields, nameIn(args[0], "a class")));
}

/** A field takes the type of its new value, unless that is a bare NULL. */
function updatedType(...args: Expr[]): SqlType {
  const object = args[0].type as TypeOf<"ROW">;
  const types = new Map(object.fields.map(({ name, type }) => [name, type]));
  for (const [name, at] of namedValues(args)) {
    const old = types.get(name);
    if (!old)
      throw new UserError(`There is no field '${name}' in ${typeName(object)}.${didYouMean(name, [...types.keys()])}`);
    types.set(name, args[at].type.kind === "NULL" ? { ...old, nullable: true } : args[at].type);
  }
  return { ...object, fields: Array.from(types, ([name, type]) => ({ name, type })) };
}

export const OBJECTS = [
  define({
    name: "OBJECT_OF",
    usage: "OBJECT_OF(class[, name, x, …])",
    summary: "A value of a STRUCTURED type, with these fields. The class is only a name.",
    takes: [TEXT, ...repeated(orNull(ANY))],
    returns: builtType,
    inKernel: true,
  }),
  define({
    name: "OBJECT_UPDATE",
    usage: "OBJECT_UPDATE(object, name, x[, …])",
    summary: "The STRUCTURED value with other values in these fields, which take their types.",
    takes: [STRUCTURED, TEXT, ...repeated(orNull(ANY))],
    returns: updatedType,
    inKernel: true,
  }),
];
