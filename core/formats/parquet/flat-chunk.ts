/** One flat column of a row group, decoded in the kernel's arena. `assembly/parquet-reader/chunk.ts` has its form. */

import type { SchemaElement } from "hyparquet";
import { ParquetTypes } from "hyparquet/src/constants.js";
import type { Column } from "../../batch/batch.ts";
import { rowsBetween } from "../../batch/selection.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { physicalOf } from "../../types/physical.ts";
import { isString, type SqlType } from "../../types/sql-type.ts";
import { holdsText } from "../arrow/import.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import { type Conversion, conversionOf } from "./conversion.ts";
import { type ChunkForm, declineUnless, needsDictionary, type StoredChunk } from "./pages.ts";

/** What the kernel takes for levels that lie in the body. */
const SIZED_LEVELS = { address: 0, length: -1, repetitionBytes: 0 };
/** Of a window or a dictionary. The cells of more might not fit one allocation. */
export const MOST_CELLS = 2 ** 24;

export interface FlatColumn extends Conversion, ChunkForm {
  readonly type: SqlType;
  /** The position of its chunk in each row group. */
  readonly position: number;
  readonly mustBeText: boolean;
}

/** Undefined if the kernel does not read the values of this leaf as that type. */
export function flatColumnOf(
  element: SchemaElement,
  position: number,
  type: SqlType,
  context: ImportContext,
): FlatColumn | undefined {
  const conversion = conversionOf(element, type, context);
  if (!conversion || !element.type || !element.repetition_type) return undefined;
  const mustBeText = context.table !== undefined && isString(type);
  const isOptional = element.repetition_type === "OPTIONAL";
  return { ...conversion, type, position, stored: element.type, isOptional, mustBeText };
}

/** Ascending numbers of rows, as i32s in the arena. */
export interface RowList {
  readonly address: Address;
  readonly count: number;
}

export class FlatChunk {
  readonly address: Address;

  /** Only the pages that hold one of the rows, of which there must be some, are decoded, so no other row may be asked for. */
  constructor(
    private readonly kernel: Kernel,
    private readonly column: FlatColumn,
    source: StoredChunk,
    rows: RowList,
  ) {
    const { wasm } = kernel;
    const { type, stored, cellBytes, isOptional, fitting } = column;
    const wanted = kernel.intsAt(rows.address, rows.count);
    const pages = source.pages.filter(
      ({ firstRow, count }) => rowsBetween(wanted, firstRow, firstRow + count).length > 0,
    );
    const [first, last] = [pages[0], pages[pages.length - 1]];
    const dictionary = pages.some(needsDictionary) ? source.dictionary : undefined;
    const distinct = dictionary?.count ?? 0;
    declineUnless(distinct <= MOST_CELLS);
    const endRow = last.firstRow + last.count;
    const chunk = wasm.openChunk(ParquetTypes.indexOf(stored), cellBytes, isOptional, first.firstRow, endRow, distinct);
    if (column.levels) wasm.keepLevels(chunk, column.levels.mostRepetition, column.levels.mostDefinition, endRow);
    if (dictionary) {
      declineUnless(wasm.addDictionaryPage(chunk, source.plainBodyOf(dictionary), dictionary.plainBytes, distinct));
    }
    for (const page of pages) {
      const { firstRow, count, plainBytes, encoding, levels = SIZED_LEVELS } = page;
      const body = source.plainBodyOf(page);
      declineUnless(
        wasm.addDataPage(
          chunk,
          body,
          plainBytes,
          firstRow,
          count,
          encoding,
          levels.address,
          levels.length,
          levels.repetitionBytes,
        ),
      );
    }
    if (fitting) {
      const { divisor, multiplier, least, most, largestWide } = fitting;
      const halves = [BigInt.asUintN(64, largestWide), largestWide >> 64n] as const;
      declineUnless(wasm.fitCells(chunk, physicalOf(type), divisor, multiplier, least, most, ...halves));
    } else wasm.keepCells(chunk, physicalOf(type));
    declineUnless(type.nullable || !wasm.chunkHasNulls(chunk));
    this.address = chunk;
  }

  /** Far fewer than its rows, if it has a dictionary. */
  get cellCount(): number {
    return this.kernel.wasm.cellsInChunk(this.address);
  }

  /** A NULL, and then each cell. It holds until the kernel next allocates. */
  cells(): Column {
    return this.#viewAt(this.kernel.wasm.columnOfChunkCells(this.address), this.cellCount + 1);
  }

  /** Narrows the list in its place, to the rows whose values are at these places of `cells`. */
  keepRows(rows: RowList, places: Int32Array): RowList {
    const verdicts = new Uint8Array(this.cellCount + 1);
    for (let index = 0; index < places.length; index++) verdicts[places[index]] = 1;
    const count = this.kernel.wasm.keepRowsByCell(this.address, this.kernel.put(verdicts), rows.address, rows.count);
    return { ...rows, count };
  }

  valuesAt(rows: RowList): Column {
    return this.kernel.getColumn(this.descriptorAt(rows), this.column.type, rows.count);
  }

  /** As `valuesAt`, in the arena. It holds until the next column is made of this chunk. */
  descriptorAt({ address, count }: RowList): Address {
    const descriptor = this.kernel.wasm.columnOfChunkRows(this.address, address, count);
    if (this.column.mustBeText) this.#viewAt(descriptor, count);
    return descriptor;
  }

  /** As `valuesAt` for each, with no copy. They hold until the kernel next allocates. */
  static viewsAt(chunks: readonly FlatChunk[], { address, count }: RowList): Column[] {
    const descriptors = chunks.map((chunk) => chunk.kernel.wasm.columnOfChunkRows(chunk.address, address, count));
    return chunks.map((chunk, index) => chunk.#viewAt(descriptors[index], count));
  }

  #viewAt(descriptor: Address, length: number): Column {
    const column = this.kernel.viewColumn(descriptor, this.column.type, length);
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
