/** The accumulators that keep each group's rows in a sorted bag, from which a delete can take any of them. */

import { charge, REFERENCE_BYTES } from "../../allowance.ts";
import { isValid } from "../../batch/batch.ts";
import { columnOf, rowsOf } from "../../batch/values.ts";
import { reducing } from "../../expression/meter.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { createReducer, primitiveOf, reducerInput } from "../../functions/aggregates/reducers.ts";
import type { Head } from "../../kernel/cold-rows.ts";
import type { Walked } from "../../kernel/row-index.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { concatSlots } from "../../kernel/slots.ts";
import { keptColumns } from "../../physical/operators/accumulators.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import type { Value } from "../../types/value.ts";
import { inSqlOrder } from "../operator/sql-order.ts";
import { type Accumulator, type AccumulatorSetting, columnsOf, type GroupedRows, withValues } from "./accumulator.ts";
import { finishLists, type Lists, repeatedBytes, requiredArgs } from "./listing.ts";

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

export function firstOfBag(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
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

export function reducedBag(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const { kernel } = setting;
  const bag = sortedBag(call, [...call.order, ...ascending(call.args)], setting);
  const [index] = bag.store.indexes;
  const order = bag.order.slice(0, call.order.length);
  return {
    add: (_groups, rows) => bag.add(rows),
    results: (_groups, { length }, keys) =>
      reducing(() => {
        const walk = inSqlOrder(kernel, bag.store, index.rowsOf(keys()), order);
        return primitiveOf(call).kind === "list"
          ? finishLists(setting, call, listsOf(call, bag, walk, length))
          : columnOf(call.type, reduced(call, bag, walk, length));
      }),
  };
}

function reduced(call: AggregateCall, { store, args }: SortedBag, walk: Iterable<Walked>, groups: number): Value[] {
  const reducers = Array.from({ length: groups }, () => createReducer(call));
  for (const { origins, slots } of walk) {
    const counts = store.counts(slots);
    rowsOf({ length: slots.length, columns: store.read(slots, args), weights: null }).forEach((values, row) => {
      const input = reducerInput(call, values);
      if (input === undefined) return;
      const { add, addCopies } = reducers[origins[row]];
      charge(REFERENCE_BYTES + (typeof input === "string" ? input.length : 0));
      // A reducer that takes no copies picks an extreme, to which they make no difference.
      if (addCopies) addCopies(input, counts[row]);
      else add(input);
    });
  }
  return reducers.map((reducer) => reducer.result());
}

function listsOf(call: AggregateCall, { store, args }: SortedBag, walk: Iterable<Walked>, groups: number): Lists {
  const required = requiredArgs(call).map((arg) => call.args.indexOf(arg));
  const pieces = Array.from(walk, ({ origins, slots }) => {
    const [columns, copies] = [store.read(slots, args), store.counts(slots)];
    if (call.distinct) copies.fill(1);
    for (const at of required) for (let row = 0; row < slots.length; row++) copies[row] *= +isValid(columns[at], row);
    charge(columns.reduce((bytes, column) => bytes + repeatedBytes(column, copies), 0));
    return { origins: repeated(origins, copies), slots: repeated(slots, copies) };
  });
  const slots = concatSlots(pieces.map((piece) => piece.slots));
  return { length: groups, owners: concatSlots(pieces.map((piece) => piece.origins)), args: store.read(slots, args) };
}

function repeated(items: Int32Array, copies: Float64Array): Int32Array {
  const all = new Int32Array(copies.reduce((total, count) => total + count, 0));
  for (let row = 0, at = 0; row < items.length; row++)
    for (const end = at + copies[row]; at < end; at++) all[at] = items[row];
  return all;
}
