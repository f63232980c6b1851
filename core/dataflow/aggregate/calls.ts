/**
 * Chooses how a call is kept.
 *
 *   COUNT, SUM, SPREAD                   numbers in the group's slot
 *   MIN, MAX, FIRST_VALUE, LAST_VALUE    the best row so far; under deletes, a sorted bag whose first row it is
 *   the others                           a sorted bag, reduced again when its group changes
 *   DISTINCT                             before one of the first three, a bag that lets through each value's coming and going
 */
import { charge, REFERENCE_BYTES } from "../../allowance.ts";
import { isValid } from "../../batch/batch.ts";
import { columnOf, constantColumn, rowsOf } from "../../batch/values.ts";
import { reducing } from "../../expression/meter.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { createReducer, reducerInput } from "../../functions/aggregates/reducers.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { putOrder } from "../../kernel/slots.ts";
import { Physical, physicalOf } from "../../types/physical.ts";
import type { SortKey } from "../../types/sort-key.ts";
import { ascending } from "../../types/sort-key.ts";
import { BOOLEAN, isNested } from "../../types/sql-type.ts";
import { inSqlOrder } from "../operator/sql-order.ts";
import {
  type Accumulator,
  type AccumulatorSetting,
  columnsOf,
  type GroupedRows,
  keepRows,
  rowsAt,
  rowsPassing,
} from "./accumulator.ts";
import { countAccumulator, spreadAccumulator, sumAccumulator } from "./sums.ts";

const IN_SLOT = { COUNT: countAccumulator, SUM: sumAccumulator, SPREAD: spreadAccumulator };

export function createAccumulator(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const accumulator = unfiltered(call, setting);
  const { filter } = call;
  if (filter === null) return accumulator;
  return {
    ...accumulator,
    add: (groups, rows) => accumulator.add(groups, rowsPassing(setting.kernel, rows, filter)),
  };
}

function unfiltered(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  switch (call.name) {
    case "COUNT":
    case "SUM":
    case "SPREAD": {
      const accumulator = IN_SLOT[call.name](call, setting);
      return call.distinct ? onceEach(call, setting, accumulator) : accumulator;
    }
    case "MIN":
    case "MAX":
      return firstInOrder({ ...call, keepNulls: false }, ascending(call.args), call.name === "MAX", setting);
    case "FIRST_VALUE":
    case "LAST_VALUE":
      return firstInOrder(call, call.order, call.name === "LAST_VALUE", setting);
    default:
      return reducedBag(call, setting);
  }
}

function withValues(rows: GroupedRows, args: readonly number[], { kernel }: AccumulatorSetting): GroupedRows {
  const nullable = args.map((arg) => rows.column(arg)).filter((column) => column.validity !== null);
  return nullable.length === 0
    ? rows
    : keepRows(kernel, rows, (row) => nullable.every((column) => isValid(column, row)));
}

function onceEach({ args }: AggregateCall, setting: AccumulatorSetting, accumulator: Accumulator): Accumulator {
  const { kernel, keys, inputTypes, appendOnly } = setting;
  const columns = [...keys, ...args];
  const seen = new RowStore(kernel, {
    types: columns.map((column) => inputTypes[column]),
    indexes: setting.dropsGroups ? [{ group: [...keys.keys()] }] : [],
  });
  return {
    sideStores: { ...accumulator.sideStores, distinct: seen },
    add(groups, all) {
      const rows = withValues(all, args, setting);
      const slots = seen.findOrInsert(columnsOf(rows, columns));
      // Only a value's first row is counted, so that its repeats cost the checkpoint nothing.
      if (appendOnly) return accumulator.add(groups, { ...rowsAt(kernel, rows, seen.countOnce(slots)), weights: null });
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

/** The value of the first row in `order`, or of the last. Rows that tie are ordered by their value. */
function firstInOrder(
  call: AggregateCall,
  order: readonly SortKey[],
  backwards: boolean,
  setting: AccumulatorSetting,
): Accumulator {
  if (order.some((key) => isNested(setting.inputTypes[key.column]))) return reducedBag(call, setting);
  const [arg] = call.args;
  const total = order.some((key) => key.column === arg) ? order : [...order, ...ascending([arg])];
  const directed = total.map((key) => (backwards ? reversed(key) : key));
  if (setting.appendOnly) return bestSoFar(call, directed, setting);

  const bag = sortedBag(call, directed, setting);
  const [index] = bag.store.indexes;
  return {
    sideStores: { rows: bag.store },
    add: (_groups, rows) => bag.add(call.keepNulls ? rows : withValues(rows, call.args, setting)),
    results(_groups, _slots, keys) {
      const [values] = bag.store.read(index.first(index.findGroups(keys())), bag.args);
      return { ...values, type: call.type };
    },
  };
}

function reversed({ column, descending, nullsFirst }: SortKey): SortKey {
  return { column, descending: !descending, nullsFirst: !nullsFirst };
}

function bestSoFar(call: AggregateCall, order: readonly SortKey[], setting: AccumulatorSetting): Accumulator {
  const { kernel, inputTypes } = setting;
  const inputs = [...new Set([...call.args, ...order.map((key) => key.column)])];
  // The first column tells whether there is a row yet, which a value that may be NULL cannot.
  const types = [...(call.keepNulls ? [BOOLEAN] : []), ...inputs.map((column) => inputTypes[column])];
  const first = setting.reserve(...types);
  const kept = types.map((_, offset) => first + offset);
  const value = kept[kept.length - inputs.length];
  const physical = physicalOf(types[0]);
  const isOneInteger = types.length === 1 && (physical === Physical.I32 || physical === Physical.I64);
  return {
    add(groups, rows) {
      const { columns, length } = columnsOf(rows, inputs);
      kernel.call(() => {
        const ids = kernel.put(rows.slots);
        const values = kernel.putColumns(
          call.keepNulls ? [constantColumn(BOOLEAN, true, length), ...columns] : columns,
        );
        if (isOneInteger) {
          kernel.wasm.keepExtremes(groups.address, groups.fieldOf(value), values, order[0].descending, ids, length);
        } else {
          const byField = order.map((key) => ({ ...key, column: groups.fieldOf(value + inputs.indexOf(key.column)) }));
          const fields = groups.putFields(kept);
          kernel.wasm.keepFirstRows(groups.address, fields, putOrder(kernel, byField), values, ids, length);
        }
      });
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
  const { keys } = setting;
  const columns = [...keys, ...new Set([...call.args, ...inputOrder.map((key) => key.column)])];
  const order = inputOrder.map((key) => ({ ...key, column: columns.lastIndexOf(key.column) }));
  const store = new RowStore(setting.kernel, {
    types: columns.map((column) => setting.inputTypes[column]),
    indexes: [{ group: [...keys.keys()], order }],
    signedZeros: true,
  });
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
  return {
    sideStores: { rows: bag.store },
    add: (_groups, rows) => bag.add(rows),
    results: (_groups, groupSlots, keys) =>
      reducing(() => {
        const reducers = Array.from(groupSlots, () => createReducer(call));
        for (const { origins, slots } of inSqlOrder(setting.kernel, bag.store, index.rowsOf(keys()), order)) {
          const counts = bag.store.counts(slots);
          rowsOf({ length: slots.length, columns: bag.store.read(slots, bag.args), weights: null }).forEach(
            (args, row) => {
              const input = reducerInput(call, args);
              if (input === undefined) return;
              charge(counts[row] * (REFERENCE_BYTES + (typeof input === "string" ? input.length : 0)));
              for (let copy = 0; copy < counts[row]; copy++) reducers[origins[row]].add(input);
            },
          );
        }
        return columnOf(
          call.type,
          reducers.map((reducer) => reducer.result()),
        );
      }),
  };
}
