/** A word is reserved only where it would be ambiguous, so `day`, `value` and `count` can name columns. */
import type { Identifier } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";

const words = (text: string): ReadonlySet<string> => new Set(text.split(" "));

const NEVER_NAMES = words(
  "AND AS BETWEEN BY CASE DISTINCT ELSE EXCEPT FROM HAVING IN INTERSECT IS JOIN LIKE NOT NULL ON OR SELECT THEN UNION " +
    "USING WHEN WHERE WITH",
);

/** What may follow a select item or a table. */
const NEVER_BARE_ALIASES = words(
  "CROSS END FETCH FOR FULL GROUP INNER LATERAL LEFT LIMIT MATCH_RECOGNIZE MINUS NATURAL OFFSET ORDER OUTER PIVOT " +
    "QUALIFY RIGHT SET TABLESAMPLE UNPIVOT WINDOW",
);

const QUERY_STARTS = words("SELECT WITH VALUES TABLE");
const QUERY_CONTINUATIONS = words("UNION INTERSECT EXCEPT MINUS ORDER LIMIT OFFSET FETCH");

export function atName(cursor: Cursor, distance = 0): boolean {
  const { kind, key } = cursor.peek(distance);
  if (kind !== "word") return kind === "quotedName";
  return !NEVER_NAMES.has(key) && !((key === "GROUP" || key === "ORDER") && cursor.peek(distance + 1).key === "BY");
}

/** `[AS] name`. */
export function optionalAlias(cursor: Cursor): Identifier | null {
  if (cursor.accept("AS")) return cursor.identifier("an alias");
  return atName(cursor) && !NEVER_BARE_ALIASES.has(cursor.peek().key) ? cursor.identifier() : null;
}

/** Whether a parenthesis comes next that holds a query: `((SELECT 1) UNION …)` does, `((SELECT 1) + 2)` does not. */
export function atParenthesizedQuery(cursor: Cursor): boolean {
  let leading = 0;
  while (cursor.peek(leading).key === "(") leading++;
  if (leading === 0 || !startsQuery(cursor, leading)) return false;
  for (let distance = leading, depth = leading; leading > 1; distance++) {
    const { kind, key } = cursor.peek(distance);
    if (kind === "end") break;
    if (key === "(") depth++;
    if (key === ")" && --depth < leading) {
      leading = depth;
      const after = cursor.peek(distance + 1).key;
      if (after !== ")" && !QUERY_CONTINUATIONS.has(after)) return false;
    }
  }
  return true;
}

function startsQuery(cursor: Cursor, distance: number): boolean {
  const { key } = cursor.peek(distance);
  if (key === "TABLE") return atName(cursor, distance + 1);
  return QUERY_STARTS.has(key) && ![",", ")"].includes(cursor.peek(distance + 1).key);
}
