/** The results of a list primitive, for many groups or frames at once, with no value made for any row. */

import { REFERENCE_BYTES } from "../../allowance.ts";
import type { Column } from "../../batch/batch.ts";
import { pick } from "../../batch/selection.ts";
import { columnOver } from "../../batch/views.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { ListPrimitive } from "../../functions/aggregates/primitive.ts";
import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import { compileAggregate, type UserContext } from "../../functions/calls/user.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { nestColumns } from "../../kernel/nesting.ts";
import { sortableColumn, sortIntoRuns, sortRowsByBytes } from "../../kernel/sort.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { arrayOf, INT, mapOf, type SqlType, withNullable } from "../../types/sql-type.ts";
import { foldRuns } from "./user-runs.ts";

/** The arguments of the rows that count, one list after another. */
export interface Lists {
  readonly length: number;
  /** For each row, the number of its list. They ascend. */
  readonly owners: Int32Array;
  readonly args: readonly Column[];
}

/** The call's arguments that must not be NULL for a row to count. */
export function requiredArgs(call: AggregateCall): number[] {
  const { required } = primitiveOf(call) as ListPrimitive;
  return required ? required(call).map((at) => call.args[at]) : call.keepNulls ? [] : [...call.args];
}

/** The type of the lists that a primitive finishes, given those of its arguments. */
export function listTypeOf(args: readonly SqlType[]): SqlType {
  const [first, second] = args.map((type) => withNullable(type, true));
  return second ? mapOf(first, second) : arrayOf(first);
}

/** About what the values take in a list, with so many copies of each. */
export function repeatedBytes({ offsets }: Column, copies: Int32Array | Float64Array): number {
  let bytes = 0;
  for (let row = 0; row < copies.length; row++)
    bytes += copies[row] * (REFERENCE_BYTES + (offsets ? offsets[row + 1] - offsets[row] : 0));
  return bytes;
}

/** Each list in the order of `keys`, which have a column each, and then of the bytes of `ties`. Other rows keep their order. */
export function sortedLists(
  kernel: Kernel,
  lists: Lists,
  order: readonly SortKey[],
  keys: readonly Column[],
  ties: readonly Column[] = [],
): Lists {
  const { owners, args } = lists;
  const columns = [columnOver(INT, owners), ...keys.map(sortableColumn), ...ties];
  const directions = [...ascending([0]), ...order, ...ascending([...ties.keys()])];
  const rows = sortRowsByBytes(kernel, { length: owners.length, columns, weights: null }, directions);
  return { ...lists, args: gatherColumns(kernel, args, rows) };
}

export function finishLists(
  { kernel, context }: { readonly kernel: Kernel; readonly context: UserContext },
  call: AggregateCall,
  all: Lists,
): Column {
  const { length, owners, args } = call.distinct ? distinctLists(kernel, all) : all;
  const starts = new Int32Array(length + 1);
  for (let row = 0; row < owners.length; row++) starts[owners[row] + 1]++;
  for (let list = 0; list < length; list++) starts[list + 1] += starts[list];
  if (call.callee) {
    const runs = { froms: starts.subarray(0, length), tos: starts.subarray(1) };
    return foldRuns(compileAggregate(call.callee, context), call.type, args, runs);
  }
  const type = listTypeOf(args.map((arg) => arg.type));
  return finishEncoded(kernel, call, nestColumns(kernel, { type, length, validity: null }, args, starts) as Column);
}

/** For lists of the type that `listTypeOf` gives. */
export function finishEncoded(kernel: Kernel, call: AggregateCall, lists: Column): Column {
  return { ...(primitiveOf(call) as ListPrimitive).finish(lists, call, kernel), type: call.type };
}

/** Keeps the first of each set of equal rows. */
function distinctLists(kernel: Kernel, { length, owners, args }: Lists): Lists {
  const columns = [columnOver(INT, owners), ...args];
  const all = { length: owners.length, columns, weights: null };
  const { rows, starts } = sortIntoRuns(kernel, all, ascending([...columns.keys()]));
  const kept = pick(rows, starts).sort();
  return { length, owners: pick(owners, kept), args: gatherColumns(kernel, args, kept) };
}
