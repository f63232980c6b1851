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

export function splitNested(column: Column): NestedParts {
  const { type, length } = column;
  const [source, offsets] = [viewOf(column.values), column.offsets as Int32Array];
  const entries = type.kind === "ROW" ? null : new Int32Array(length + 1);
  for (let row = 0; entries && row < length; row++) {
    entries[row + 1] = entries[row] + (isValid(column, row) ? source.getInt32(offsets[row], true) : 0);
  }
  const count = entries ? entries[length] : length;
  const types = itemTypes(type);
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
