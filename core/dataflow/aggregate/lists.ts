/**
 * A list primitive over an input with no deletes. Each row is encoded as an entry of an ARRAY or a MAP is, and appended to
 * bytes in its group's slot. When those are full they become a chunk in a table beside the groups, so that a checkpoint
 * writes only the end of a long list. A result is made from the bytes as they lie, unless the rows have to be sorted.
 */

import { charge } from "../../allowance.ts";
import type { Column } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import { listsOfRuns, splitNested } from "../../batch/nested.ts";
import { concatColumns } from "../../batch/reshape.ts";
import { constantColumn } from "../../batch/values.ts";
import { reducing } from "../../expression/meter.ts";
import { nestColumns } from "../../kernel/nesting.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { getList, type Keys, type Slots } from "../../kernel/slots.ts";
import { type AccumulatorSpec, keptColumns } from "../../physical/operators/accumulators.ts";
import { ascending } from "../../types/sort-key.ts";
import { BYTES, rowOf, withNullable } from "../../types/sql-type.ts";
import { type Accumulator, type AccumulatorSetting, columnsOf, fold, withValues } from "./accumulator.ts";
import {
  finishEncoded,
  finishLists,
  type Lists,
  listTypeOf,
  repeatedBytes,
  requiredArgs,
  sortedLists,
} from "./listing.ts";

/** With the entries that one batch adds after it, it usually fits one of the kernel's small pieces. */
const CHUNK_BYTES = 896;
/** Lists are finished in lots of about so many entries, which stay in the cache. */
const LOT_ENTRIES = 2 ** 15;

export function listAccumulator(call: AccumulatorSpec, setting: AccumulatorSetting): Accumulator {
  const { kernel, keys, inputTypes } = setting;
  const required = requiredArgs(call);
  const kept = call.comesInOrder ? call.args : keptColumns(call);
  const keptTypes = kept.map((column) => withNullable(inputTypes[column], true));
  const entryType = rowOf(keptTypes.map((type) => ({ name: "", type })));
  const listType = listTypeOf(call.args.map((arg) => inputTypes[arg]));
  const end = setting.takeColumns(2);
  const count = end + 1;
  const chunks = setting.open("chunks", ascending([keys.length]));
  const chunkBytes = keys.length + 1;

  function cutChunks(groups: RowStore, full: Slots): void {
    const { length } = full;
    const slots = chunks.findOrInsert({ length, columns: groups.read(full, [...groups.key, count]) });
    chunks.addCounts(slots, null);
    chunks.write(slots, [chunkBytes], groups.read(full, [end]));
    groups.write(full, [end], [constantColumn(BYTES, null, length)]);
  }

  /** There is at least one, even for no groups. */
  function* lotsOf(groups: RowStore, slots: Slots): Generator<Slots> {
    const counts = integersOf({ ...groups.read(slots, [count])[0], validity: null });
    let first = 0;
    for (let at = 0, entries = 0; at < slots.length; entries += counts[at++]) {
      if (entries < LOT_ENTRIES) continue;
      yield slots.subarray(first, at);
      [first, entries] = [at, 0];
    }
    yield slots.subarray(first);
  }

  function resultsOf(lists: Column): Column {
    return call.comesInOrder ? finishEncoded(kernel, call, lists) : finishLists(setting, call, sorted(lists));
  }

  function listsOf(groups: RowStore, slots: Slots): Column {
    const [ends, counts] = groups.read(slots, [end, count]);
    const keysOf = (): Keys => ({ length: slots.length, columns: groups.read(slots, groups.key) });
    const walk = chunks.rowCount > 0 ? chunks.indexes[0].rowsOf(keysOf()) : [];
    const runs = Array.from(walk, (piece) => ({
      bytes: chunks.read(piece.slots, [chunkBytes])[0],
      lists: piece.origins,
    }));
    runs.push({ bytes: ends, lists: slots.map((_, list) => list) });
    for (const { bytes } of runs) charge(bytes.values.length);
    return listsOfRuns(listType, integersOf({ ...counts, validity: null }), runs);
  }

  /** Rows that tie are ordered by their arguments, so that the result does not depend on which came first. */
  function sorted(lists: Column): Lists {
    const { entries, parts } = splitNested(lists, keptTypes);
    const starts = entries as Int32Array;
    const owners = new Int32Array(starts[lists.length]);
    for (let list = 0; list < lists.length; list++) owners.fill(list, starts[list], starts[list + 1]);
    const partOf = (column: number): Column => parts[kept.indexOf(column)];
    const args = call.args.map(partOf);
    const sortKeys = call.order.map((key) => partOf(key.column));
    return sortedLists(kernel, { length: lists.length, owners, args }, call.order, sortKeys, args);
  }

  return {
    add(groups, all) {
      const rows = withValues(all, required, setting);
      const { length, columns } = columnsOf(rows, kept);
      if (length === 0) return;
      const entries = nestColumns(kernel, { type: entryType, length, validity: null }, columns, null) as Column;
      if (rows.weights) reducing(() => charge(repeatedBytes(entries, rows.weights as Int32Array)));
      const full = fold(kernel, groups, end, { ...rows, column: () => entries }, 0, (...args) =>
        getList(kernel, kernel.wasm.appendEntries(...args, CHUNK_BYTES)),
      );
      if (full.length > 0) cutChunks(groups, full);
    },
    results: (groups, slots) =>
      reducing(() => concatColumns(Array.from(lotsOf(groups, slots), (lot) => resultsOf(listsOf(groups, lot))))),
  };
}
