import type { Literal } from "../../types/expression.ts";
import { identityOf, type Row } from "../../types/value.ts";
import type { InternalFunction } from "../definition.ts";

/**
 * `(a, b) IN ((1, 2), …)`, as a ROW and a literal ARRAY of rows that hold no NULL. A ROW that has NULLs gives NULL if its
 * other values match those of some item, so the items are indexed once for each pattern of NULLs that occurs.
 */
export const IN_ROWS: InternalFunction<"$IN_ROWS"> = {
  name: "$IN_ROWS",
  compile({ args: [, list] }) {
    const items = (list as Literal).value as readonly Row[];
    const indexes = new Map<string, Set<unknown>>();
    return (value) => {
      const row = value as Row;
      const masked = (item: Row): Row => item.map((cell, index) => (row[index] === null ? null : cell));
      const pattern = row.map((cell) => Number(cell === null)).join("");
      const index = indexes.getOrInsertComputed(pattern, () => new Set(items.map(masked).map(identityOf)));
      if (!index.has(identityOf(row))) return false;
      return row.includes(null) ? null : true;
    };
  },
};
