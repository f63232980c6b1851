/** A column of nested values as a column for each of their parts. The encoding is that of `value-codec.ts`. */
import { widthOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import { type Column, isValid } from "./batch.ts";
import { itemTypes } from "./value-codec.ts";

/** An entry is a ROW's members, an ARRAY's element, or a MAP's key and value. */
export interface NestedParts {
  /** Where each value's entries start, and where the last ends. Null for a ROW, which is one entry even if it is NULL. */
  readonly entries: Int32Array | null;
  /** A value for each entry. */
  readonly parts: readonly Column[];
}

const LENGTH_BYTES = 4;
/** Up to this many bytes are copied sooner than a view of them is made. */
const SHORT_BYTES = 48;

/** `types` are those of an entry's parts. */
export function splitNested(column: Column, types: readonly SqlType[] = itemTypes(column.type)): NestedParts {
  const { type, length } = column;
  const [source, offsets] = [viewOf(column.values), column.offsets as Int32Array];
  const entries = type.kind === "ROW" ? null : new Int32Array(length + 1);
  for (let row = 0; entries && row < length; row++) {
    entries[row + 1] = entries[row] + (isValid(column, row) ? source.getInt32(offsets[row], true) : 0);
  }
  const count = entries ? entries[length] : length;
  const widths = types.map(widthOf);
  /** Where each item's value starts, or -1 for a NULL, one part after another. */
  const starts = new Int32Array(count * types.length).fill(-1);
  for (let row = 0; row < length; row++) {
    if (!isValid(column, row)) continue;
    let at = offsets[row] + (entries ? LENGTH_BYTES : 0);
    for (let entry = entries ? entries[row] : row, end = entries ? entries[row + 1] : row + 1; entry < end; entry++) {
      for (let part = 0; part < widths.length; part++) {
        if (source.getUint8(at++) === 0) continue;
        const bytes = widths[part] || source.getInt32(at, true);
        if (widths[part] === 0) at += LENGTH_BYTES;
        starts[part * count + entry] = at;
        at += bytes;
      }
    }
  }
  return {
    entries,
    parts: types.map((own, part) => partAt(own, source, starts.subarray(part * count, (part + 1) * count))),
  };
}

function partAt(type: SqlType, source: DataView, starts: Int32Array): Column {
  const [length, width] = [starts.length, widthOf(type)];
  const offsets = width === 0 ? new Int32Array(length + 1) : null;
  for (let row = 0; offsets && row < length; row++) {
    offsets[row + 1] = offsets[row] + (starts[row] < 0 ? 0 : source.getInt32(starts[row] - LENGTH_BYTES, true));
  }
  const values = new Uint8Array(offsets ? offsets[length] : length * width);
  const target = viewOf(values);
  const validity = starts.includes(-1) ? new Uint8Array((length + 7) >> 3) : null;
  for (let row = 0; row < length; row++) {
    if (starts[row] < 0) continue;
    if (validity) validity[row >> 3] |= 1 << (row & 7);
    if (offsets) copy(target, offsets[row], source, starts[row], offsets[row + 1] - offsets[row]);
    else copy(target, row * width, source, starts[row], width);
  }
  return { type, length, validity, values, offsets };
}

/** A column of ARRAYs or MAPs in which the empty ones are NULL. */
export function nullWhereEmpty(lists: Column): Column {
  const offsets = lists.offsets as Int32Array;
  const validity = new Uint8Array((lists.length + 7) >> 3);
  for (let row = 0; row < lists.length; row++) {
    if (offsets[row + 1] - offsets[row] > LENGTH_BYTES) validity[row >> 3] |= 1 << (row & 7);
  }
  return { ...lists, validity };
}

/** Some of the entries of each of several lists, already encoded. */
export interface EncodedEntries {
  readonly bytes: Column;
  /** The list that each value belongs to. */
  readonly lists: Int32Array;
}

/** Lists with so many entries each, which the runs hold in order. */
export function listsOfRuns(type: SqlType, counts: Float64Array, runs: readonly EncodedEntries[]): Column {
  const { length } = counts;
  const offsets = new Int32Array(length + 1);
  for (const { bytes, lists } of runs) {
    const spans = bytes.offsets as Int32Array;
    for (let at = 0; at < lists.length; at++) offsets[lists[at] + 1] += spans[at + 1] - spans[at];
  }
  for (let row = 0; row < length; row++) offsets[row + 1] += offsets[row] + LENGTH_BYTES;
  const values = new Uint8Array(offsets[length]);
  const [target, ends] = [viewOf(values), offsets.slice()];
  for (let row = 0; row < length; row++) {
    target.setInt32(ends[row], counts[row], true);
    ends[row] += LENGTH_BYTES;
  }
  for (const { bytes, lists } of runs) {
    const [source, spans] = [viewOf(bytes.values), bytes.offsets as Int32Array];
    for (let at = 0; at < lists.length; at++) {
      copy(target, ends[lists[at]], source, spans[at], spans[at + 1] - spans[at]);
      ends[lists[at]] += spans[at + 1] - spans[at];
    }
  }
  return { type, length, validity: null, values, offsets };
}

function viewOf({ buffer, byteOffset, byteLength }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, byteLength);
}

function copy(target: DataView, to: number, source: DataView, from: number, bytes: number): void {
  if (bytes > SHORT_BYTES) {
    new Uint8Array(target.buffer, target.byteOffset + to).set(
      new Uint8Array(source.buffer, source.byteOffset + from, bytes),
    );
    return;
  }
  let done = 0;
  for (; done + 4 <= bytes; done += 4) target.setInt32(to + done, source.getInt32(from + done, true), true);
  for (; done < bytes; done++) target.setUint8(to + done, source.getUint8(from + done));
}
