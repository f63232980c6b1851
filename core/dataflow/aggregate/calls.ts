/** The accumulator of each call, as its plan has chosen it, and those that keep rows rather than numbers. */

import { charge, REFERENCE_BYTES } from "../../allowance.ts";
import type { Column } from "../../batch/batch.ts";
import { pick, trueRows } from "../../batch/selection.ts";
import { constantColumn, rowsOf } from "../../batch/values.ts";
import { reducing } from "../../expression/meter.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { createReducer, finished, reducerInputOf } from "../../functions/aggregates/reducers.ts";
import type { Head } from "../../kernel/cold-rows.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { putOrder, type Slots } from "../../kernel/slots.ts";
import { type AccumulatorSpec, keptColumns } from "../../physical/operators/accumulators.ts";
import { Physical, physicalOf } from "../../types/physical.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import { inSqlOrder } from "../operator/sql-order.ts";
import {
  type Accumulator,
  type AccumulatorSetting,
  columnsOf,
  type GroupedRows,
  keepRows,
  rowsAt,
  rowsPassing,
  withValues,
} from "./accumulator.ts";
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
        const present = withValues(all, args, setting);
        return { rows: present, slots: seen.findOrInsert(columnsOf(present, columns)) };
      });
      if (appendOnly) {
        // Only a value's first row is counted, so that its repeats cost the checkpoint nothing.
        const passing = sharesValues && filter !== null ? trueRows(rows.column(filter)) : undefined;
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

function firstOfBag(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const bag = sortedBag(call, call.order, setting);
  const [index] = bag.store.indexes;
  const head: Head = { rows: 1, reach: (groups) => index.first(groups) };
  return {
    add: (_groups, rows) => bag.add(call.keepNulls ? rows : withValues(rows, call.args, setting)),
    results(_groups, _slots, keys) {
      const [values] = bag.store.read(index.first(index.findHeads(keys(), head)), bag.args);
      return { ...values, type: call.type };
    },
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

interface SortedBag {
  readonly store: RowStore;
  /** The call's arguments and order, in the store's columns. */
  readonly args: readonly number[];
  readonly order: readonly SortKey[];
  add(rows: GroupedRows): void;
}

function sortedBag(call: AggregateCall, inputOrder: readonly SortKey[], setting: AccumulatorSetting): SortedBag {
  const columns = [...setting.keys, ...keptColumns(call)];
  const order = inputOrder.map((key) => ({ ...key, column: columns.lastIndexOf(key.column) }));
  const store = setting.open("rows", order);
  return {
    store,
    order,
    args: call.args.map((arg) => columns.lastIndexOf(arg)),
    add: (rows) => store.add({ ...columnsOf(rows, columns), weights: rows.weights }),
  };
}

function reducedBag(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const bag = sortedBag(call, [...call.order, ...ascending(call.args)], setting);
  const [index] = bag.store.indexes;
  const order = bag.order.slice(0, call.order.length);
  const [inputOf, types] = [reducerInputOf(call), call.args.map((arg) => setting.inputTypes[arg])];
  return {
    add: (_groups, rows) => bag.add(rows),
    results: (_groups, groupSlots, keys) =>
      reducing(() => {
        const reducers = Array.from(groupSlots, () => createReducer(call));
        for (const { origins, slots } of inSqlOrder(setting.kernel, bag.store, index.rowsOf(keys()), order)) {
          const counts = bag.store.counts(slots);
          rowsOf({ length: slots.length, columns: bag.store.read(slots, bag.args), weights: null }).forEach(
            (args, row) => {
              const input = inputOf(args);
              if (input === undefined) return;
              const { add, addCopies } = reducers[origins[row]];
              charge(
                (addCopies ? 1 : counts[row]) * (REFERENCE_BYTES + (typeof input === "string" ? input.length : 0)),
              );
              if (addCopies) addCopies(input, counts[row]);
              else for (let copy = 0; copy < counts[row]; copy++) add(input);
            },
          );
        }
        const reduced = reducers.map((reducer) => reducer.result());
        return finished(setting.kernel, call, types, reduced);
      }),
  };
}
