/** One flat column of a row group, decoded in the kernel's arena. `assembly/parquet-reader/chunk.ts` has its form. */
import type { ColumnMetaData } from "hyparquet";
import { ParquetTypes } from "hyparquet/src/constants.js";
import type { Column } from "../../batch/batch.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { physicalOf } from "../../types/physical.ts";
import type { SqlType } from "../../types/sql-type.ts";
import { holdsText } from "../arrow/import.ts";
import type { Conversion } from "./conversion.ts";
import { declineUnless, pagesOf, putBody } from "./pages.ts";

/** What the kernel takes for the size of levels that lie in the body. */
const SIZED_LEVELS = -1;
/** Of a row group or a dictionary. The cells of more might not fit one allocation. */
export const MOST_CELLS = 2 ** 24;

export interface FlatColumn extends Conversion {
  readonly type: SqlType;
  /** The position of its chunk in each row group. */
  readonly position: number;
  readonly stored: ColumnMetaData["type"];
  readonly isOptional: boolean;
  readonly mustBeText: boolean;
}

export interface StoredChunk {
  readonly metadata: ColumnMetaData;
  readonly bytes: Uint8Array;
}

/** Ascending numbers of rows, as i32s in the arena. */
export interface RowList {
  readonly address: Address;
  readonly count: number;
}

export class FlatChunk {
  readonly #address: Address;

  /** Only the pages that hold one of the rows are decoded, so no other row may be asked for. */
  constructor(
    private readonly kernel: Kernel,
    private readonly column: FlatColumn,
    { metadata, bytes }: StoredChunk,
    groupRows: number,
    rows: RowList,
  ) {
    const { wasm } = kernel;
    const { type, stored, cellBytes, isOptional, fitting } = column;
    const pages = pagesOf(bytes, isOptional);
    const distinct = pages[0]?.isDictionary ? pages[0].count : 0;
    const pageRows = pages.reduce((sum, { count }) => sum + count, -distinct);
    declineUnless(metadata.type === stored && pageRows === groupRows && distinct <= MOST_CELLS);
    const chunk = wasm.openChunk(ParquetTypes.indexOf(stored), cellBytes, isOptional, groupRows, distinct);
    let firstRow = 0;
    for (const page of pages) {
      const { count, plainBytes, encoding, levels } = page;
      if (page.isDictionary) {
        declineUnless(wasm.addDictionaryPage(chunk, putBody(kernel, page, metadata.codec), plainBytes, count));
        continue;
      }
      if (holdsAny(kernel.intsAt(rows.address, rows.count), firstRow, firstRow + count)) {
        const body = putBody(kernel, page, metadata.codec);
        const levelBytes = levels?.length ?? SIZED_LEVELS;
        declineUnless(
          wasm.addDataPage(chunk, body, plainBytes, count, encoding, kernel.put(levels ?? null), levelBytes),
        );
      } else wasm.skipPage(chunk, count);
      firstRow += count;
    }
    if (fitting) {
      const { divisor, multiplier, least, most, largestWide } = fitting;
      const halves = [BigInt.asUintN(64, largestWide), largestWide >> 64n] as const;
      declineUnless(wasm.fitCells(chunk, physicalOf(type), divisor, multiplier, least, most, ...halves));
    } else wasm.keepCells(chunk, physicalOf(type));
    declineUnless(type.nullable || !wasm.chunkHasNulls(chunk));
    this.#address = chunk;
  }

  /** Far fewer than its rows, if it has a dictionary. */
  get cellCount(): number {
    return this.kernel.wasm.cellsInChunk(this.#address);
  }

  /** A NULL, and then each cell. */
  cells(): Column {
    return this.#columnAt(this.kernel.wasm.columnOfChunkCells(this.#address), this.cellCount + 1);
  }

  /** Narrows the list in its place, to the rows whose values are at these places of `cells`. */
  keepRows(rows: RowList, places: Int32Array): RowList {
    const verdicts = new Uint8Array(this.cellCount + 1);
    for (let index = 0; index < places.length; index++) verdicts[places[index]] = 1;
    const count = this.kernel.wasm.keepRowsByCell(this.#address, this.kernel.put(verdicts), rows.address, rows.count);
    return { ...rows, count };
  }

  valuesAt({ address, count }: RowList): Column {
    return this.#columnAt(this.kernel.wasm.columnOfChunkRows(this.#address, address, count), count);
  }

  #columnAt(descriptor: Address, length: number): Column {
    const column = this.kernel.getColumn(descriptor, this.column.type, length);
    declineUnless(!this.column.mustBeText || holdsText(column));
    return column;
  }
}

/** Cuts a list into parts of at most so many rows. */
export function partsOf({ address, count }: RowList, most: number): RowList[] {
  return Array.from({ length: Math.ceil(count / most) }, (_, part) => ({
    address: address + part * most * Int32Array.BYTES_PER_ELEMENT,
    count: Math.min(most, count - part * most),
  }));
}

function holdsAny(ascending: Int32Array, start: number, end: number): boolean {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ascending[middle] < start) low = middle + 1;
    else high = middle;
  }
  return ascending[low] < end;
}
