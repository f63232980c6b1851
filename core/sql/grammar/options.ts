/** Lists of options, in WITH clauses and in hints. */
import type { Hint, Option } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";

export function optionList(cursor: Cursor): Option[] {
  cursor.expect("(");
  const options: Option[] = [];
  while (!cursor.at(")")) {
    const start = cursor.start;
    const key = cursor.key("an option's key");
    cursor.expect("=");
    options.push({ key, value: cursor.string("an option's value in single quotes"), span: cursor.spanFrom(start) });
    if (!cursor.accept(",")) break;
  }
  cursor.expect(")");
  return options;
}

export function withOptions(cursor: Cursor): Option[] {
  return cursor.accept("WITH") ? optionList(cursor) : [];
}

/** Reads the hints of a comment before the next token. */
export function hints(outer: Cursor): Hint[] {
  const cursor = outer.takeHint();
  if (!cursor) return [];
  const result: Hint[] = [];
  while (cursor.peek().kind !== "end") {
    result.push(hint(cursor));
    cursor.accept(",");
  }
  return result;
}

function hint(cursor: Cursor): Hint {
  const { name, span } = cursor.identifier("a hint");
  const args: string[] = [];
  const options: Option[] = [];
  if (!cursor.accept("(", ")") && cursor.at("(")) {
    cursor.parenthesizedList(() => {
      const start = cursor.start;
      const key = hintText(cursor);
      if (cursor.accept("=")) options.push({ key, value: hintText(cursor), span: cursor.spanFrom(start) });
      else args.push(key);
    });
  }
  return { name: name.toUpperCase(), args, options, span: cursor.spanFrom(span.start) };
}

function hintText(cursor: Cursor): string {
  if (["string", "number"].includes(cursor.peek().kind)) return cursor.next().text;
  return cursor
    .name("a name or a string")
    .parts.map((part) => part.name)
    .join(".");
}
