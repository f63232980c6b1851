/**
 * Finds where rows lie in a table's files, by the values of some columns. A file is read when its bounds first let it hold
 * a row that is wanted. Its hashes are then kept, within the memory budget, so a later search costs only what it looks for.
 */
import type { Batch } from "../../../../core/batch/batch.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { concatSlots } from "../../../../core/kernel/slots.ts";
import { isFloating } from "../../../../core/types/sql-type.ts";
import { politely } from "../../../system/turns.ts";
import type { DataFile, RowMask } from "../contract/files.ts";
import type { LakeField } from "../contract/schema.ts";
import { type ColumnStatistics, mayOverlap, NO_VALUES, withColumn } from "./bounds.ts";
import { FileCache } from "./file-cache.ts";
import { addRow, hasRow } from "./masks.ts";
import { type FileAccess, readDataFile } from "./read-file.ts";
import { HashedRows, hashesOf, NO_ROW } from "./row-hashes.ts";

/** As a count, it stands for every row that has the values. */
const EVERY = 2 ** 31 - 1;

/** The values that are looked for, in some of a table's columns. */
export class WantedRows {
  readonly #hashes: Int32Array[] = [];
  readonly #counts: Int32Array[] = [];
  #bounds: readonly ColumnStatistics[];
  #table: HashedRows | undefined;

  constructor(readonly fields: readonly LakeField[]) {
    this.#bounds = fields.map(() => NO_VALUES);
  }

  get isEmpty(): boolean {
    return this.#hashes.length === 0;
  }

  get hashed(): HashedRows {
    this.#table ??= new HashedRows(this.#hashes);
    return this.#table;
  }

  /** The batch has just these columns. With no `counts`, each of its rows stands for all that equal it. */
  add(kernel: Kernel, batch: Batch, counts?: Int32Array): void {
    if (batch.length === 0) return;
    this.#hashes.push(hashesOf(kernel, batch));
    this.#counts.push(counts ?? new Int32Array(batch.length).fill(EVERY));
    this.#bounds = this.#bounds.map((bounds, index) => withColumn(kernel, bounds, batch.columns[index]));
    this.#table = undefined;
  }

  /** How many of each are wanted, for a search to count down. */
  counts(): Int32Array {
    return concatSlots(this.#counts);
  }

  /** Bounds leave NaN out, so those of floating-point numbers prove nothing. */
  mayBeIn(file: DataFile): boolean {
    return (
      !this.isEmpty &&
      this.fields.every(({ id, type }, index) => isFloating(type) || mayOverlap(file.bounds(id), this.#bounds[index]))
    );
  }
}

export interface Search {
  readonly wanted: WantedRows;
  readonly counts: Int32Array;
}

export interface SearchContext {
  readonly table: FileAccess;
  readonly kernel: Kernel;
}

export class RowFinder implements Disposable {
  readonly #indexes = new FileCache<HashedRows>(({ bytes }) => bytes);

  /** Adds the file's wanted rows to the mask, unless they are in it, and takes them off the counts. Returns their positions. */
  async mark(context: SearchContext, file: DataFile, { wanted, counts }: Search, mask: RowMask): Promise<Int32Array> {
    const rows = await this.#indexOf(context, file, wanted.fields);
    const probes = wanted.hashed;
    const found: number[] = [];
    const take = (row: number, probe: number): void => {
      if (counts[probe] === 0 || hasRow(mask, row)) return;
      counts[probe]--;
      addRow(mask, row);
      found.push(row);
    };
    if (probes.length <= rows.length) {
      for (let probe = 0; probe < probes.length; probe++) {
        let row = NO_ROW;
        while (counts[probe] > 0) {
          row = rows.find(probes, probe, row);
          if (row === NO_ROW) break;
          take(row, probe);
        }
      }
    } else {
      for (let row = 0; row < rows.length; row++) {
        for (let probe = probes.find(rows, row); probe !== NO_ROW; probe = probes.find(rows, row, probe))
          take(row, probe);
      }
    }
    return Int32Array.from(found);
  }

  /** Forgets every other file. */
  retain(files: readonly DataFile[]): void {
    this.#indexes.retain(files);
  }

  [Symbol.dispose](): void {
    this.#indexes[Symbol.dispose]();
  }

  #indexOf({ table, kernel }: SearchContext, file: DataFile, fields: readonly LakeField[]): Promise<HashedRows> {
    return this.#indexes.get(file.path, JSON.stringify(fields.map(({ id, type }) => [id, type])), async () => {
      const batches = politely(readDataFile(table, file, fields, { kernel }));
      return new HashedRows(await Array.fromAsync(batches, (batch) => hashesOf(kernel, batch)));
    });
  }
}
