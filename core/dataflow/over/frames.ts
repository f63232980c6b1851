/** Which rows each frame holds. */

import { isValid } from "../../batch/batch.ts";
import { rowsAhead } from "../../physical/operators/over.ts";
import type { Frame, FrameBound } from "../../plan/nodes/plan.ts";
import { NANOS_PER_MS } from "../../types/calendar.ts";
import { Physical, physicalOf } from "../../types/physical.ts";
import type { SortKey } from "../../types/sort-key.ts";
import { isFloating, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { compareValues, type Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";
import type { StoredRows, Tails } from "./tails.ts";

/** Ranges of positions. Within a tail, both of their ends only move forwards. */
export interface Frames {
  readonly froms: Int32Array;
  readonly tos: Int32Array;
  /** The first position of each one's tail. */
  readonly starts: Int32Array;
}

/** The first key of the order, which is the only one if a RANGE frame has an offset. */
export interface RangeKey extends SortKey {
  readonly type: SqlType;
}

type Offset = FrameBound & { offset: Value };

/** The frame of each position. */
export function framesOf(frame: Frame, stored: StoredRows, tails: Tails, key: RangeKey | undefined): Frames {
  const edges = (bound: FrameBound, isEnd: boolean): Int32Array => {
    if (bound.kind === "unbounded") return isEnd ? tails.ends : tails.starts;
    if (frame.unit === "rows") return edgesByRows(tails, rowsAhead(bound) + Number(isEnd));
    if ("offset" in bound && key) return edgesByRange(stored, tails, bound, key, isEnd);
    return isEnd ? tails.peerEnds : tails.peerStarts;
  };
  const [firsts, tos] = [edges(frame.start, false), edges(frame.end, true)];
  const froms = new Int32Array(tails.length);
  for (let position = 0; position < tails.length; position++)
    froms[position] = Math.min(firsts[position], tos[position]);
  return { froms, tos, starts: tails.starts };
}

function edgesByRows({ length, starts, ends }: Tails, ahead: number): Int32Array {
  const edges = new Int32Array(length);
  for (let position = 0; position < length; position++) {
    edges[position] = Math.max(starts[position], Math.min(position + ahead, ends[position]));
  }
  return edges;
}

function edgesByRange(stored: StoredRows, tails: Tails, bound: Offset, key: RangeKey, isEnd: boolean): Int32Array {
  const { length, rows, starts, ends } = tails;
  const column = stored.column(key.column);
  const compare = rangeComparer(stored, bound, key);
  const peers = isEnd ? tails.peerEnds : tails.peerStarts;
  const edges = new Int32Array(length);
  for (let position = 0, edge = 0; position < length; position++) {
    const row = rows[position];
    if (!isValid(column, row)) {
      edges[position] = peers[position];
      continue;
    }
    for (edge = Math.max(edge, starts[position]); edge < ends[position]; edge++) {
      if (isValid(column, rows[edge]) ? compare(rows[edge], row) >= Number(isEnd) : !key.nullsFirst) break;
    }
    edges[position] = edge;
  }
  return edges;
}

/** Tells where a stored row lies from the bound of another's frame. Neither is NULL. */
function rangeComparer(stored: StoredRows, bound: Offset, key: RangeKey): (row: number, owner: number) => number {
  const direction = key.descending ? -1 : 1;
  const numbers = isFloating(key.type) ? undefined : stored.numbers(key.column);
  const step = storedStep(bound, key);
  if (numbers && Math.abs(step) <= Number.MAX_SAFE_INTEGER) {
    return (row, owner) => direction * Math.sign(numbers[row] - (numbers[owner] + step));
  }
  const values = stored.values(key.column);
  return (row, owner) => direction * compareValues(values[row], rangeLimit(values[owner], bound, key));
}

/** How far a bound lies from its row, in the units in which a column stores the key. */
function storedStep(bound: Offset, key: RangeKey): number {
  if (!isTimestamp(key.type)) return Number(rangeLimit(0, bound, key));
  const nanos = rangeLimit(0n, bound, key) as bigint;
  return Number(physicalOf(key.type) === Physical.I64 ? nanos / 1000n : nanos);
}

export function compareUnder({ descending, nullsFirst }: SortKey, a: Value, b: Value): number {
  const reverses = a === null || b === null ? !nullsFirst : descending;
  return reverses ? compareValues(b, a) : compareValues(a, b);
}

/** The value at which a bound of a RANGE frame lies. It may be a fraction of a day, or outside the type's range. */
export function rangeLimit(value: Value, bound: Offset, key: RangeKey): number | bigint {
  const subtracts = (bound.kind === "preceding") !== key.descending;
  if (typeof value === "bigint") {
    const offset = BigInt(bound.offset as bigint) * (isTimestamp(key.type) ? NANOS_PER_MS : 1n);
    return subtracts ? value - offset : value + offset;
  }
  const offset = Number(bound.offset) / (key.type.kind === "DATE" ? MS_PER_DAY : 1);
  return (value as number) + (subtracts ? -offset : offset);
}
