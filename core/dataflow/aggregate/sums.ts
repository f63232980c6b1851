/** COUNT, SUM and SPREAD, which live in their group's slot. Under deletes a SUM also counts its values, to go back to NULL. */

import { type Column, isValid } from "../../batch/batch.ts";
import { integerColumn, integersOf } from "../../batch/integers.ts";
import { buildColumn, cellReader, columnOf } from "../../batch/values.ts";
import { columnOver, doublesOf, intsOf } from "../../batch/views.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { ExactSum } from "../../functions/aggregates/exact-sum.ts";
import { SPREAD_TERMS, spreadOf } from "../../functions/aggregates/spread.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { getList, type Slots } from "../../kernel/slots.ts";
import { WIDEST_DECIMAL } from "../../physical/operators/accumulators.ts";
import { powerOfTen } from "../../types/decimal.ts";
import { widthOf } from "../../types/physical.ts";
import { BIGINT, INT, isString, MAX_DECIMAL_PRECISION, type SqlType, STRING } from "../../types/sql-type.ts";
import {
  type Accumulator,
  type AccumulatorSetting,
  columnsOf,
  fold,
  type GroupedRows,
  keepRows,
  type Partials,
} from "./accumulator.ts";

export function rowCountAccumulator({ type }: AggregateCall): Accumulator {
  return {
    add() {},
    results: (groups, slots) => ({ ...groups.read(slots, [groups.countColumn])[0], type }),
    partials: { read: () => [], merge() {} },
  };
}

export function countAccumulator(
  { args, type }: AggregateCall,
  { kernel, takeColumns }: AccumulatorSetting,
): Accumulator {
  const count = takeColumns(1);
  return {
    add(groups, rows) {
      const validity = allValid(args.map((arg) => rows.column(arg).validity));
      kernel.call(() => {
        const [valid, ids, weights] = [validity, rows.slots, rows.weights].map((array) => kernel.put(array));
        kernel.wasm.countValues(groups.address, groups.fieldOf(count), valid, ids, weights, rows.slots.length);
      });
    },
    results: (groups, slots) => ({ ...groups.read(slots, [count])[0], type, validity: null }),
    partials: {
      read: (groups, slots) => groups.read(slots, [count]),
      merge: (groups, rows, next) => fold(kernel, groups, count, rows, next(), kernel.wasm.sumValues),
    },
  };
}

function allValid(bitmaps: readonly (Uint8Array | null)[]): Uint8Array | null {
  return bitmaps.reduce((a, b) => (a && b ? a.map((byte, index) => byte & b[index]) : (a ?? b)), null);
}

type Sum = (arg: number, type: SqlType, setting: AccumulatorSetting) => Accumulator;

/** A SUM of exact numbers has a type that `withExactSums` gives, or is text. */
export function sumAccumulator(createSum: Sum, call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const sum = createSum(call.args[0], call.type, setting);
  if (setting.appendOnly) return sum;
  const count = countAccumulator({ ...call, type: BIGINT }, setting);
  return {
    add(groups, rows) {
      sum.add(groups, rows);
      count.add(groups, rows);
    },
    results: (...group) => nullWhereZero(sum.results(...group), count.results(...group)),
    partials: sum.partials && count.partials && bothPartials(sum.partials, count.partials),
  };
}

function bothPartials(first: Partials, second: Partials): Partials {
  return {
    read: (...group) => [...first.read(...group), ...second.read(...group)],
    merge(...args) {
      first.merge(...args);
      second.merge(...args);
    },
  };
}

function nullWhereZero(sums: Column, counts: Column): Column {
  const sizes = integersOf(counts);
  const validity = new Uint8Array((sums.length + 7) >> 3);
  for (let row = 0; row < sums.length; row++) {
    if (sizes[row] > 0 && isValid(sums, row)) validity[row >> 3] |= 1 << (row & 7);
  }
  return { ...sums, validity };
}

export function roundedSum(arg: number, type: SqlType, { kernel, takeColumns }: AccumulatorSetting): Accumulator {
  const sum = takeColumns(1);
  return {
    add: (groups, rows) => fold(kernel, groups, sum, rows, arg, kernel.wasm.sumValues),
    results(groups, slots) {
      const [sums] = groups.read(slots, [sum]);
      return floatColumn(type, doublesOf(sums), sums.validity);
    },
  };
}

/** The slot holds the sum wrapped to the type of its terms. The few groups that it is short for have their carries beside it. */
export function integerSum(arg: number, type: SqlType, setting: AccumulatorSetting): Accumulator {
  const { kernel, keys, inputTypes } = setting;
  const sum = setting.takeColumns(1);
  const carried = setting.open("carries");

  function addCarries(rows: GroupedRows, carries: Int32Array): void {
    const carrying = keepRows(kernel, { ...rows, weights: carries }, (row) => carries[row] !== 0);
    if (carrying.slots.length === 0) return;
    const slots = carried.findOrInsert(columnsOf(carrying, keys));
    carried.addCounts(slots, carrying.weights);
    carried.removeEmpty(slots);
  }

  function add(groups: RowStore, rows: GroupedRows, column: number): void {
    const carries = fold(kernel, groups, sum, rows, column, (...args) => {
      const address = kernel.wasm.sumValues(...args);
      return address === 0 ? null : kernel.intsAt(address, rows.slots.length).slice();
    });
    if (carries) addCarries(rows, carries);
  }

  return {
    add: (groups, rows) => add(groups, rows, arg),
    partials: {
      read(groups, slots, groupKeys) {
        const carries = new Int32Array(slots.length);
        if (carried.rowCount > 0) carries.set(carried.counts(carried.find(groupKeys)));
        return [...groups.read(slots, [sum]), columnOver(INT, carries)];
      },
      merge(groups, rows, next) {
        add(groups, rows, next());
        addCarries(rows, intsOf(rows.column(next())));
      },
    },
    results(groups, slots, keysOf) {
      const carries = carried.rowCount === 0 ? null : carried.counts(carried.find(keysOf()));
      return kernel.call(() => {
        const [field, bytes, ids] = [groups.fieldOf(sum), widthOf(inputTypes[arg]), kernel.put(slots)];
        const sums = kernel.wasm.readIntegerSums(groups.address, field, bytes, kernel.put(carries), ids, slots.length);
        return kernel.getColumn(sums, type, slots.length);
      });
    },
  };
}

export function decimalSum(arg: number, type: SqlType, { kernel, takeColumns }: AccumulatorSetting): Accumulator {
  const sum = takeColumns(2);
  const limit = columnOf(WIDEST_DECIMAL, [powerOfTen(MAX_DECIMAL_PRECISION)]).values;
  const saturated = (groups: RowStore, slots: Slots): Column =>
    kernel.call(() => {
      const [field, ids] = [groups.fieldOf(sum), kernel.put(slots)];
      const sums = kernel.wasm.readDecimalSums(groups.address, field, kernel.put(limit), ids, slots.length);
      return kernel.getColumn(sums, type, slots.length);
    });
  const asText = (groups: RowStore, slots: Slots): Column => {
    const [lowAt, topAt] = groups.read(slots, [sum, sum + 1]).map(cellReader);
    return buildColumn(type, slots.length, (row) => {
      const low = lowAt(row) as bigint | null;
      return low === null ? null : String(((topAt(row) as bigint) << 128n) + BigInt.asUintN(128, low));
    });
  };
  return {
    add: (groups, rows) => fold(kernel, groups, sum, rows, arg, kernel.wasm.sumDecimals),
    results: isString(type) ? asText : saturated,
    partials: {
      read(groups, slots) {
        const [lows, tops] = groups.read(slots, [sum, sum + 1]);
        // The low part is merged as a signed number, which takes one from the top if its last bit is set.
        const signAt = (row: number): number => lows.values[(row + 1) * widthOf(WIDEST_DECIMAL) - 1] >> 7;
        const highs = integersOf(tops);
        return [lows, integerColumn(BIGINT, slots.length, (row) => highs[row] + signAt(row))];
      },
      merge(groups, rows, next) {
        fold(kernel, groups, sum, rows, next(), kernel.wasm.sumDecimals);
        fold(kernel, groups, sum + 1, rows, next(), kernel.wasm.sumValues);
      },
    },
  };
}

export function exactSum(arg: number, type: SqlType, setting: AccumulatorSetting): Accumulator {
  const sum = pairedSum(arg, setting);
  return {
    add: sum.add,
    results(groups, slots) {
      const [highs, lows] = sum.read(groups, slots);
      return floatColumn(
        type,
        highs.map((high, row) => high + lows[row]),
        null,
      );
    },
  };
}

export function spreadAccumulator(call: AggregateCall, setting: AccumulatorSetting): Accumulator {
  const [arg] = call.args;
  const count = countAccumulator({ ...call, type: BIGINT }, setting);
  const sums = SPREAD_TERMS.map((_, term) => pairedSum(arg, setting, term));
  return {
    add(groups, rows) {
      count.add(groups, rows);
      for (const sum of sums) sum.add(groups, rows);
    },
    results(groups, slots, keys) {
      const counts = count.results(groups, slots, keys);
      const pairs = sums.map((sum) => sum.read(groups, slots));
      const spreads = Float64Array.from(integersOf(counts), (size, row) =>
        spreadOf(
          size,
          pairs.map(([highs, lows]) => [highs[row], lows[row]]),
        ),
      );
      return nullWhereZero(floatColumn(call.type, spreads, null), counts);
    },
  };
}

interface PairedSum {
  readonly add: Accumulator["add"];
  /** For each slot, two doubles that add up to its sum. */
  read(groups: RowStore, slots: Slots): [highs: Float64Array, lows: Float64Array];
}

/**
 * The sum is two DOUBLEs in the kernel plus a saved `ExactSum` of the rare values that those could not take. Only a delete
 * could bring that rest to light, so it is not kept for an input that has none. `term` is a place in `SPREAD_TERMS`.
 */
function pairedSum(arg: number, { kernel, takeColumns, appendOnly }: AccumulatorSetting, term = 0): PairedSum {
  const high = takeColumns(3);
  const [low, rest] = [high + 1, high + 2];

  function addToRest(groups: RowStore, rows: GroupedRows, leftOut: Int32Array): void {
    const valueAt = cellReader(rows.column(arg));
    const bySlot = Map.groupBy(leftOut, (row) => rows.slots[row]);
    const slots: Slots = Int32Array.from(bySlot.keys());
    const savedAt = cellReader(groups.read(slots, [rest])[0]);
    const saved = [...bySlot.values()].map((members, index) => {
      const sum = new ExactSum(savedAt(index) as string | null);
      for (const row of members) sum.add(SPREAD_TERMS[term](valueAt(row) as number), rows.weights?.[row] ?? 1);
      return sum.save();
    });
    groups.write(slots, [rest], [columnOf(STRING, saved)]);
  }

  return {
    add(groups, rows) {
      const leftOut = fold(kernel, groups, high, rows, arg, (...args) =>
        getList(kernel, kernel.wasm.sumExactly(...args, appendOnly, term)),
      );
      if (leftOut.length > 0) addToRest(groups, rows, leftOut);
    },
    read(groups, slots) {
      const columns = groups.read(slots, [high, low, rest]);
      const [highs, lows, savedAt] = [doublesOf(columns[0]), doublesOf(columns[1]), cellReader(columns[2])];
      for (let row = 0; row < slots.length; row++) {
        const saved = savedAt(row) as string | null;
        if (saved !== null) [highs[row], lows[row]] = new ExactSum(saved).add(highs[row], 1).add(lows[row], 1).parts;
      }
      return [highs, lows];
    },
  };
}

function floatColumn(type: SqlType, doubles: Float64Array, validity: Uint8Array | null): Column {
  return { ...columnOver(type, type.kind === "FLOAT" ? new Float32Array(doubles) : doubles), validity };
}
