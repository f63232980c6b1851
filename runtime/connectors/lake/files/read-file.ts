/** The rows of one data file, in the table's present columns. */
import type { Batch, Column } from "../../../../core/batch/batch.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { Evaluator } from "../../../../core/expression/evaluator.ts";
import { castTo } from "../../../../core/functions/calls/call.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { columnRef, columnsRead, type Expr, renumberColumns } from "../../../../core/types/expression.ts";
import type { Semantics } from "../../../../core/types/semantics.ts";
import { type Field, isNested, sameType } from "../../../../core/types/sql-type.ts";
import type { DataFile, RowMask } from "../contract/files.ts";
import type { LakeField } from "../contract/schema.ts";
import type { ReadableTable } from "../contract/table.ts";
import { type FileRange, type FileRows, openDataFile } from "./open-file.ts";
import { type StoredField, storedAs } from "./stored-fields.ts";

/** As much of a file as reading it takes. It is plain data, so it can go to another thread. */
export interface FileAddress extends Pick<DataFile, "path" | "format" | "bytes" | "rows" | "fields"> {
  readonly partition: Pick<DataFile["partition"], "values">;
}

export type FileAccess = Pick<ReadableTable, "store" | "nameMapping">;

export interface FileScan extends Partial<Semantics> {
  readonly kernel: Kernel;
  /** Predicates over the fields. Any row that fails one may be left out. */
  readonly hints?: readonly Expr[];
}

/** How the files of one schema are read. */
interface Projection {
  readonly stored: readonly Field[];
  /** The place of each field among those; -1 if it is not decoded. */
  readonly places: readonly number[];
  readonly casts: readonly (Evaluator | undefined)[];
  readonly hints: readonly Expr[];
}

export function addressOf({ path, format, bytes, rows, fields, partition }: DataFile): FileAddress {
  return { path, format, bytes, rows, fields, partition: { values: partition.values } };
}

/** Without hints or `skipped`, it gives every row in the file's order. */
export async function* readDataFile(
  table: FileAccess,
  file: FileAddress,
  fields: readonly LakeField[],
  { skipped, ...scan }: FileScan & { readonly skipped?: RowMask },
): AsyncGenerator<Batch> {
  for await (const { batch } of new DataFileReader(table, fields, scan).read(file, { skipped })) {
    if (batch.length > 0) yield batch;
  }
}

/** It keeps what it has compiled from one file to the next. */
export class DataFileReader {
  readonly #projections = new Map<string, Projection>();
  readonly #semantics: Semantics;

  constructor(
    private readonly table: FileAccess,
    private readonly fields: readonly LakeField[],
    private readonly scan: FileScan,
  ) {
    this.#semantics = { timeZone: scan.timeZone ?? "UTC", lossyValues: scan.lossyValues ?? "error" };
  }

  /** A batch may be empty. */
  async *read(file: FileAddress, range: FileRange = {}): AsyncGenerator<FileRows> {
    const { kernel } = this.scan;
    using opened = await openDataFile(this.table.store, file);
    const { stored, places, casts, hints } = this.#projectionOf(file, file.fields ?? opened.fields());
    for await (const part of opened.read(stored, { kernel, hints, ...this.#semantics }, range)) {
      const { length, columns } = part.batch;
      const columnOf = ({ id, type, presentType = type, initialDefault = null }: LakeField, index: number): Column => {
        const { values } = file.partition;
        const constant = values.has(id) ? (values.get(id) ?? null) : initialDefault;
        const column = columns[places[index]] ?? constantColumn(presentType, constant, length);
        return { ...(casts[index]?.evaluate({ length, columns: [column], weights: null })[0] ?? column), type };
      };
      const batch = { length, columns: this.fields.map(columnOf), weights: null };
      yield { ...part, batch };
    }
  }

  #projectionOf(file: FileAddress, columns: readonly StoredField[]): Projection {
    const found = this.fields.map((field) =>
      file.partition.values.has(field.id) ? undefined : storedAs(field, columns, this.table.nameMapping),
    );
    return this.#projections.getOrInsertComputed(JSON.stringify(found), () => {
      const stored = found.filter((field) => field !== undefined);
      const places = found.map((field) => (field ? stored.indexOf(field) : -1));
      const context = { ...this.#semantics, nowMs: () => Number.NaN, random: () => Number.NaN };
      const casts = found.map((field, index) => {
        const { type, presentType = type } = this.fields[index];
        const held = field?.type ?? presentType;
        if (isNested(type) || sameType(held, type)) return undefined;
        return new Evaluator([castTo(columnRef(0, held), type)], this.scan.kernel, context);
      });
      const hints = (this.scan.hints ?? [])
        .filter((hint) => columnsRead(hint).every((column) => found[column] && !casts[column]))
        .map((hint) => renumberColumns(hint, (column) => places[column]));
      return { stored, places, casts, hints };
    });
  }
}
