import { pick } from "../../batch/selection.ts";
import { columnOver } from "../../batch/views.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Walked } from "../../kernel/row-index.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { concatSlots } from "../../kernel/slots.ts";
import { sortRows } from "../../kernel/sort.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { INT, isNested } from "../../types/sql-type.ts";

/** A walk over whole groups of an index on `order`, sorted again if it must be. It is then one piece. */
export function inSqlOrder(
  kernel: Kernel,
  store: RowStore,
  walk: Iterable<Walked>,
  order: readonly SortKey[],
): Iterable<Walked> {
  // An index orders nested values by their bytes, which SQL does not.
  if (!order.some((key) => isNested(store.types[key.column]))) return walk;
  const pieces = [...walk];
  const origins = concatSlots(pieces.map((piece) => piece.origins));
  const slots = concatSlots(pieces.map((piece) => piece.slots));
  const { length } = slots;
  const groups = columnOver(INT, origins);
  const columns = store.read(
    slots,
    order.map((key) => key.column),
  );
  const keys = [...ascending([0]), ...order.map((key, index) => ({ ...key, column: index + 1 }))];
  const rows = sortRows(kernel, { length, columns: [groups, ...columns], weights: null }, keys);
  return [{ origins, slots: pick(slots, rows) }];
}
