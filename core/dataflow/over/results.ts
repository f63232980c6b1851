/** The results of one call at every position of some tails. They become a column only a batch at a time, as few are emitted. */

import { sizeOf } from "../../allowance.ts";
import type { Column } from "../../batch/batch.ts";
import { numberColumn } from "../../batch/numbers.ts";
import { concatColumns } from "../../batch/reshape.ts";
import { pick } from "../../batch/selection.ts";
import { buildColumn } from "../../batch/values.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { NO_SLOT, type Slots } from "../../kernel/slots.ts";
import { widthOf } from "../../types/physical.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";

export interface Results {
  /** No result of varying length has more bytes. */
  readonly widest: number;
  at(positions: Int32Array): Column;
}

/** As `numberColumn` takes them. */
export function numberResults(type: SqlType, numbers: Float64Array): Results {
  return { widest: 0, at: (positions) => numberColumn(type, numbers, positions) };
}

export function valueResults(type: SqlType, values: readonly Value[]): Results {
  return {
    widest: values.reduce<number>((most, value) => Math.max(most, sizeOf(value)), 0),
    at: (positions) => buildColumn(type, positions.length, (row) => values[positions[row]]),
  };
}

/** Values of stored rows, which stay where they are until they are emitted. NO_SLOT is NULL. */
export function storedResults(type: SqlType, store: RowStore, column: number, slots: Slots): Results {
  return {
    widest: widthOf(type) === 0 ? store.widestRow : 0,
    at: (positions) => ({ ...store.read(pick(slots, positions), [column])[0], type }),
  };
}

/** `results`, and `others` where `slots` has NO_SLOT. */
export function orElse(kernel: Kernel, slots: Slots, results: Results, others: Results): Results {
  return {
    widest: results.widest + others.widest,
    at(positions) {
      const both = concatColumns([results.at(positions), others.at(positions)]);
      const rows = positions.map((position, row) => (slots[position] === NO_SLOT ? positions.length + row : row));
      return gatherColumns(kernel, [both], rows)[0];
    },
  };
}
