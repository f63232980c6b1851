/** A list primitive over frames. The frames of neighbours are often the same, and then have one list. */

import { charge } from "../../allowance.ts";
import { BATCH_ROWS, type Column } from "../../batch/batch.ts";
import { concatColumns, sliceBatch } from "../../batch/reshape.ts";
import { pick } from "../../batch/selection.ts";
import { widestRow } from "../../batch/width.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { compileAggregate } from "../../functions/calls/user.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import { concatSlots, type Slots } from "../../kernel/slots.ts";
import { finishLists, requiredArgs, sortedLists } from "../aggregate/listing.ts";
import { foldRuns } from "../aggregate/user-runs.ts";
import { countedRows, type Setting } from "./fold.ts";
import type { Frames } from "./frames.ts";
import type { Results } from "./results.ts";
import type { Tails } from "./tails.ts";

export function listResults(call: AggregateCall, tails: Tails, { froms, tos }: Frames, setting: Setting): Results {
  const { slots, before } = countedSlots(call, tails, setting);
  if (call.callee && !call.distinct && call.order.length === 0) {
    const runs = { froms: pick(before, froms), tos: pick(before, tos) };
    const args = setting.stored.store.read(slots.subarray(0, before[tails.length]), call.args);
    const folded = foldRuns(compileAggregate(call.callee, setting.context), call.type, args, runs);
    return { widest: widestRow([folded]), at: (positions) => resultsAt(folded, positions, setting) };
  }
  const listOfFrame = new Int32Array(froms.length);
  const [finished, lot]: [Column[], Slots[]] = [[], []];
  for (let frame = 0, list = -1, lotSize = 0; frame < froms.length; frame++) {
    const [from, to] = [before[froms[frame]], before[tos[frame]]];
    if (frame === 0 || from !== before[froms[frame - 1]] || to !== before[tos[frame - 1]]) {
      if (lotSize >= BATCH_ROWS) finished.push(finishLot(call, lot.splice(0), setting));
      lotSize = (lot.length === 0 ? 0 : lotSize) + 1 + to - from;
      lot.push(slots.subarray(from, to));
      list++;
    }
    listOfFrame[frame] = list;
  }
  const results = concatColumns([...finished, finishLot(call, lot, setting)]);
  return { widest: widestRow([results]), at: (positions) => resultsAt(results, pick(listOfFrame, positions), setting) };
}

/** The slots of the rows that count, and for each position and the end, how many of them come before it. */
function countedSlots(
  call: AggregateCall,
  { length, rows }: Tails,
  { stored }: Setting,
): { slots: Slots; before: Int32Array } {
  const counted = countedRows({ ...call, args: requiredArgs(call), keepNulls: false }, stored);
  const [slots, before] = [new Int32Array(length), new Int32Array(length + 1)];
  for (let position = 0; position < length; position++) {
    slots[before[position]] = stored.slots[rows[position]];
    before[position + 1] = before[position] + counted[rows[position]];
  }
  return { slots, before };
}

function finishLot(call: AggregateCall, lot: readonly Slots[], setting: Setting): Column {
  const { kernel } = setting;
  const { store } = setting.stored;
  const slots = concatSlots(lot);
  const owners = new Int32Array(slots.length);
  for (let list = 0, row = 0; list < lot.length; row += lot[list++].length)
    owners.fill(list, row, row + lot[list].length);
  const lists = { length: lot.length, owners, args: store.read(slots, call.args) };
  const keys = store.read(
    slots,
    call.order.map((key) => key.column),
  );
  const results = finishLists(setting, call, keys.length > 0 ? sortedLists(kernel, lists, call.order, keys) : lists);
  charge(results.values.length);
  return results;
}

/** Only the range that is asked for is copied into the kernel. */
function resultsAt(results: Column, lists: Int32Array, { kernel }: Setting): Column {
  const [first, last] = [Math.min(...lists), Math.max(...lists)];
  const { columns } = sliceBatch({ length: results.length, columns: [results], weights: null }, first, last + 1);
  return gatherColumns(
    kernel,
    columns,
    lists.map((list) => list - first),
  )[0];
}
