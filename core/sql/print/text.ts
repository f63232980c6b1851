/** The smallest pieces of printed SQL. */
import { type Field, quoteName, typeName } from "../../types/sql-type.ts";
import type { Identifier } from "../ast/expression.ts";
import type { Hint, Option } from "../ast/query.ts";

/** A part that is absent is left out. */
export type Part = string | false | null;

export function words(...parts: Part[]): string {
  return parts.filter(Boolean).join(" ");
}

export function lines(...parts: Part[]): string {
  return parts.filter(Boolean).join("\n");
}

export function quoteString(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function dotted(parts: readonly Identifier[]): string {
  return parts.map((part) => quoteName(part.name)).join(".");
}

/** `(a, b)`; empty if there are none. */
export function nameList(names: readonly Identifier[]): string {
  return names.length > 0 ? `(${names.map((part) => quoteName(part.name)).join(", ")})` : "";
}

export function fieldList(fields: readonly Field[]): string {
  return `(${fields.map(({ name, type }) => `${quoteName(name)} ${typeName(type)}`).join(", ")})`;
}

export function option({ key, value }: Option): string {
  return `${quoteString(key)} = ${quoteString(value)}`;
}

export function hintComment(hints: readonly Hint[]): string {
  const printed = hints.map(({ name, args, options }) => {
    const inside = [...args.map(quoteName), ...options.map(option)].join(", ");
    return inside === "" ? name : `${name}(${inside})`;
  });
  return hints.length > 0 ? `/*+ ${printed.join(", ")} */` : "";
}
