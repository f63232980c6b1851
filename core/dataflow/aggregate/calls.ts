/** The accumulator of each call, as its plan has chosen it. */

import type { Column } from "../../batch/batch.ts";
import { pick } from "../../batch/selection.ts";
import { constantColumn } from "../../batch/values.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { trueRows } from "../../kernel/gather.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { putOrder, type Slots } from "../../kernel/slots.ts";
import { type AccumulatorSpec, keptColumns } from "../../physical/operators/accumulators.ts";
import { Physical, physicalOf } from "../../types/physical.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import {
  type Accumulator,
  type AccumulatorSetting,
  columnsOf,
  keepRows,
  rowsAt,
  rowsPassing,
  withValues,
} from "./accumulator.ts";
import { firstOfBag, reducedBag } from "./bags.ts";
import { listAccumulator } from "./lists.ts";
import {
  countAccumulator,
  decimalSum,
  exactSum,
  integerSum,
  roundedSum,
  rowCountAccumulator,
  spreadAccumulator,
  sumAccumulator,
} from "./sums.ts";
import { userState, userStateOrBag } from "./user-state.ts";

/** The types that `keepExtremes` takes. */
const WORD_NUMBERS: readonly Physical[] = [Physical.I32, Physical.I64, Physical.I128, Physical.F32, Physical.F64];

type Factory = (call: AccumulatorSpec, setting: AccumulatorSetting) => Accumulator;

const FACTORIES: Record<AccumulatorSpec["accumulator"], Factory> = {
  rowCount: rowCountAccumulator,
  count: countAccumulator,
  integerSum: (call, setting) => sumAccumulator(integerSum, call, setting),
  decimalSum: (call, setting) => sumAccumulator(decimalSum, call, setting),
  roundedSum: (call, setting) => sumAccumulator(roundedSum, call, setting),
  exactSum: (call, setting) => sumAccumulator(exactSum, call, setting),
  spread: spreadAccumulator,
  bestRow,
  sortedBag: firstOfBag,
  reducedBag,
  list: listAccumulator,
  userState,
  userStateOrBag,
};

export function createAccumulator(call: AccumulatorSpec, setting: AccumulatorSetting): Accumulator {
  const plain = FACTORIES[call.accumulator](call, setting);
  const accumulator = call.deduplicates ? onceEach(call, setting, plain) : plain;
  const { filter } = call;
  if (filter === null || call.sharesValues) return accumulator;
  return {
    ...accumulator,
    add: (groups, rows) => accumulator.add(groups, rowsPassing(setting.kernel, rows, filter)),
  };
}

function onceEach(call: AccumulatorSpec, setting: AccumulatorSetting, accumulator: Accumulator): Accumulator {
  const { args, filter, sharesValues } = call;
  const { kernel, keys, appendOnly } = setting;
  const columns = [...keys, ...args];
  const seen = setting.open("distinct");
  return {
    add(groups, all) {
      all.byValues ??= new Map();
      const { rows, slots } = all.byValues.getOrInsertComputed(seen, () => {
        const present = call.keepNulls ? all : withValues(all, args, setting);
        return { rows: present, slots: seen.findOrInsert(columnsOf(present, columns)) };
      });
      if (appendOnly) {
        // Only a value's first row is counted, so that its repeats cost the checkpoint nothing.
        const passing = sharesValues && filter !== null ? trueRows(kernel, rows.column(filter)) : undefined;
        const firsts = seen.countOnce(passing ? pick(slots, passing) : slots, sharesValues?.bit);
        return accumulator.add(groups, {
          ...rowsAt(kernel, rows, passing ? pick(passing, firsts) : firsts),
          weights: null,
        });
      }
      const weights = new Int32Array(slots.length);
      const totals = seen.addCounts(slots, rows.weights);
      for (let row = 0; row < slots.length; row++) {
        weights[row] = Number(totals[row] > 0) - Number(totals[row] > (rows.weights?.[row] ?? 1));
      }
      const counts = seen.counts(slots);
      seen.remove(slots.filter((_, row) => counts[row] <= 0));
      accumulator.add(
        groups,
        keepRows(kernel, { ...rows, weights }, (row) => weights[row] !== 0),
      );
    },
    results: accumulator.results,
  };
}

function bestRow(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const { kernel, inputTypes } = setting;
  const { order } = call;
  const inputs = keptColumns(call);
  const width = inputs.length + Number(call.keepNulls);
  const first = setting.takeColumns(width);
  const kept = Array.from({ length: width }, (_, offset) => first + offset);
  const value = kept[width - inputs.length];
  const physical = physicalOf(inputTypes[inputs[0]]);
  const isOneNumber = width === 1 && WORD_NUMBERS.includes(physical);

  function keepBest(groups: RowStore, slots: Slots, columns: readonly Column[]): void {
    const { length } = slots;
    kernel.call(() => {
      const [ids, values] = [kernel.put(slots), kernel.putColumns(columns)];
      if (isOneNumber) {
        kernel.wasm.keepExtremes(groups.address, groups.fieldOf(value), values, order[0].descending, ids, length);
      } else {
        const byField = order.map((key) => ({ ...key, column: groups.fieldOf(value + inputs.indexOf(key.column)) }));
        const fields = groups.putFields(kept);
        kernel.wasm.keepFirstRows(groups.address, fields, putOrder(kernel, byField), values, ids, length);
      }
    });
  }

  return {
    add(groups, rows) {
      const { columns, length } = columnsOf(rows, inputs);
      keepBest(groups, rows.slots, call.keepNulls ? [constantColumn(BOOLEAN, true, length), ...columns] : columns);
    },
    partials: {
      read: (groups, slots) => groups.read(slots, kept),
      merge: (groups, rows, next) => keepBest(groups, rows.slots, columnsOf(rows, kept.map(next)).columns),
    },
    results: (groups, slots) => ({ ...groups.read(slots, [value])[0], type: call.type }),
  };
}
