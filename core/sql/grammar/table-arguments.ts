/** What the table functions that take a table share: arguments by position or by name, and the table itself. */
import type { Identifier, Name } from "../ast/expression.ts";
import type { DerivedTable, NamedTable } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { atName, atParenthesizedQuery } from "./keywords.ts";
import { hints } from "./options.ts";
import { atPath, pathTable } from "./paths.ts";

/** Has `argument` parse each one, and returns the parameters that were given. Their names are in upper case. */
export function eachArgument<Parameter extends string>(
  cursor: Cursor,
  parameters: readonly Parameter[],
  usage: string,
  argument: (parameter: Parameter) => void,
): ReadonlySet<Parameter> {
  const given = new Set<Parameter>();
  cursor.parenthesizedList(() => {
    const isNamed = cursor.peek(1).key === "=>";
    const parameter = isNamed ? (cursor.peek().text.toUpperCase() as Parameter) : parameters[given.size];
    if (!parameters.includes(parameter) || given.has(parameter)) cursor.reject(`This argument has no place. ${usage}`);
    if (isNamed) {
      cursor.next();
      cursor.next();
    }
    given.add(parameter);
    argument(parameter);
  });
  return given;
}

export function descriptor(cursor: Cursor, what: string): Identifier {
  cursor.expect("DESCRIPTOR");
  return cursor.parenthesized(() => cursor.identifier(what));
}

export function tableArgument(cursor: Cursor): NamedTable | DerivedTable {
  const start = cursor.start;
  if (!cursor.at("(")) cursor.expect("TABLE");
  if (atParenthesizedQuery(cursor)) {
    const query = cursor.parenthesized(() => cursor.query());
    return { kind: "derived", query, lateral: false, alias: null, span: cursor.spanFrom(start) };
  }
  if (!cursor.at("(")) return tableReference(cursor);
  const table = cursor.parenthesized(tableReference);
  return { ...table, hints: [...table.hints, ...hints(cursor)] };
}

/** A name or a path, with its hints. */
export function tableReference(cursor: Cursor): NamedTable {
  if (atPath(cursor)) return pathTable(cursor);
  const name = cursor.name("a table's name");
  return { kind: "table", name, hints: hints(cursor), asOf: null, alias: null, span: name.span };
}

export function partitionColumns(cursor: Cursor): Name[] {
  return listInArgument(cursor, () => cursor.name("a column name"));
}

/** Each item begins with a column. Without parentheses, the list runs up to the next argument. */
export function listInArgument<Item>(cursor: Cursor, item: () => Item): Item[] {
  if (cursor.at("(")) return cursor.parenthesizedList(item);
  const items = [item()];
  while (atName(cursor, 1) && !["(", "=>", "["].includes(cursor.peek(2).key) && cursor.accept(",")) items.push(item());
  return items;
}
