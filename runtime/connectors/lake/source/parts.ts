/** A part is what any thread can read alone of a snapshot or of its changes: a row group, or files that are merged by key. */

import { type Batch, isValid, negate, pickColumns, weightAt } from "../../../../core/batch/batch.ts";
import { concatBatches, sliceBatch } from "../../../../core/batch/reshape.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { firstRowPast, keyReader, mergeRuns, sortRun } from "../../../../core/consolidate/sorted-runs.ts";
import { UserError } from "../../../../core/errors.ts";
import { call } from "../../../../core/functions/calls/call.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { nanosFromMs } from "../../../../core/types/calendar.ts";
import { columnRef, columnsRead, type Expr, literal, renumberColumns } from "../../../../core/types/expression.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import { quoteName } from "../../../../core/types/sql-type.ts";
import { compareValues, type Row } from "../../../../core/types/value.ts";
import type { Machine } from "../../../system/machine.ts";
import type { Task } from "../../../workers/task.ts";
import {
  attempt,
  type Collected,
  type Decoding,
  type DecodingTask,
  type Piece,
  PieceCollector,
} from "../../reading/decoding-ahead.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { withStore } from "../../stores/registry.ts";
import type { RowMask } from "../contract/files.ts";
import type { LakeField } from "../contract/schema.ts";
import type { ReadableTable, Versioning } from "../contract/table.ts";
import type { FileRows } from "../files/open-file.ts";
import { DataFileReader, type FileAddress } from "../files/read-file.ts";
import { mergeVersions, placeAmong, versionedFields } from "../files/versions.ts";
import { ADVICE } from "./binding.ts";
import type { MergeReading } from "./difference.ts";
import { RowPicker } from "./picked-rows.ts";
import { ShadowKeys } from "./shadows.ts";

export interface LakeDecoding extends Decoding, Pick<ReadableTable, "nameMapping" | "versioning" | "storeOptions"> {
  /** One for each physical column that is read. Those come before the metadata. */
  readonly fields: readonly LakeField[];
  /** Those of the fields that the plan takes for NOT NULL, although the table no longer says so. */
  readonly relaxed: readonly number[];
  /** Whether a change to a key need not come with a delete of its old row. */
  readonly takesUpserts: boolean;
}

export type Part = (FilePart | MergePart) & { readonly timeMs: number };

export interface MaskedFile {
  readonly file: FileAddress;
  readonly skipped: RowMask | undefined;
}

interface FilePart extends MaskedFile {
  readonly kind: "file";
  readonly fromRow: number;
  readonly toRow: number;
  readonly shadows: readonly FileAddress[];
  /** Set, in place of `skipped`, if only these few rows are wanted. The part is then a whole row group. */
  readonly rows?: Int32Array;
  readonly weight: 1 | -1;
}

type Runs = readonly (readonly MaskedFile[])[];

interface MergePart extends Omit<MergeReading, "before" | "after"> {
  readonly before: Runs;
  readonly after: Runs;
  /** The keys up to this one have been read. */
  readonly pastKey?: Row;
}

export interface PartPiece extends Piece {
  /** Where the part goes on from: at a row of its file, or past a key. It is null at the part's end. */
  readonly next: { readonly fromRow: number } | { readonly pastKey: Row } | null;
}

export interface PartTask extends DecodingTask {
  readonly decoding: LakeDecoding;
  readonly part: Part;
}

export interface LakeTasks {
  /** Reads the part, unless another thread has taken it. */
  readonly decodeLakePart: Task<PartTask, Collected<PartPiece> | undefined | "taken">;
}

export class PartDecoder {
  readonly #collector: PieceCollector;
  #recent: PartReader | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly machine: Machine,
  ) {
    this.#collector = new PieceCollector(kernel);
  }

  decode(task: PartTask, signal?: AbortSignal): Promise<Collected<PartPiece> | undefined> {
    const { decoding, part } = task;
    return attempt(task, signal, (tried) => {
      if (!this.#recent || !Bun.deepEquals(this.#recent.decoding, decoding)) {
        const [{ file }] = part.kind === "file" ? [part] : [...part.before, ...part.after].flat();
        this.#recent = new PartReader(
          decoding,
          withStore(this.machine, decoding.storeOptions ?? decoding.table.options, file.path).store,
          this.kernel,
        );
      }
      return this.#collector.collect(tried, this.#recent.pieces(part), signal);
    });
  }
}

export class PartReader {
  readonly picker: RowPicker;
  readonly #files: DataFileReader;
  /** It reads the fields, and after them those of the key that are not among them. */
  #keyedFiles: { readonly reader: DataFileReader; readonly key: readonly number[] } | undefined;
  #shadows: ShadowKeys | undefined;

  constructor(
    readonly decoding: LakeDecoding,
    private readonly store: ObjectStore,
    private readonly kernel: Kernel,
  ) {
    this.picker = new RowPicker(this.#readerOf(decoding.fields, []));
    this.#files = this.#readerOf(
      decoding.fields,
      this.#hintsOver(decoding.fields, () => true),
    );
  }

  async *pieces(part: Part): AsyncGenerator<PartPiece> {
    for await (const { batch, ...piece } of part.kind === "file" ? this.#fileRows(part) : this.#mergedRows(part)) {
      yield { ...piece, batch: batch?.length ? this.#complete(batch, part.timeMs) : null, skippedRows: 0 };
    }
    yield { batch: null, skippedRows: 0, next: null };
  }

  async *#fileRows(part: FilePart): AsyncGenerator<Omit<PartPiece, "skippedRows">> {
    for await (const { batch, endRow, filteredRows } of await this.#rowsOf(part)) {
      yield { batch: part.weight < 0 ? negate(batch) : batch, filteredRows, next: { fromRow: endRow } };
    }
  }

  async #rowsOf(part: FilePart): Promise<AsyncIterable<FileRows> | FileRows[]> {
    const { rows, shadows, file, toRow } = part;
    if (rows) return [{ batch: await this.picker.pick({ ...part, rows }), endRow: toRow, filteredRows: 0 }];
    return shadows.length > 0 ? this.#unshadowedRows(part) : this.#files.read(file, part);
  }

  async *#unshadowedRows(part: FilePart): AsyncGenerator<FileRows> {
    const { fields: own, versioning } = this.decoding;
    const { key: keyFields } = versioning as Versioning;
    if (!this.#keyedFiles) {
      const fields = [...own, ...keyFields.filter((field) => placeAmong(own, field) < 0)];
      const reader = this.#readerOf(
        fields,
        this.#hintsOver(fields, () => true),
      );
      this.#keyedFiles = { reader, key: keyFields.map((field) => placeAmong(fields, field)) };
    }
    if (
      !Bun.deepEquals(
        this.#shadows?.paths,
        part.shadows.map(({ path }) => path),
      )
    )
      this.#shadows = undefined;
    this.#shadows ??= await ShadowKeys.read({ store: this.store }, part.shadows, keyFields, this.kernel);
    const [shadows, { reader, key }] = [this.#shadows, this.#keyedFiles];
    for await (const rows of reader.read(part.file, part))
      yield { ...rows, batch: shadows.spared(rows.batch, key, own.length) };
  }

  async *#mergedRows(part: MergePart): AsyncGenerator<Omit<PartPiece, "skippedRows">> {
    const { kernel } = this;
    const versioning = this.decoding.versioning as Versioning;
    const key = [...versioning.key.keys()];
    const fields = versionedFields(versioning, this.decoding.fields);
    const wanted = this.decoding.fields.map((field) => placeAmong(fields, field));
    const [first, last] = part.range ?? [];
    const bound = (operator: ">=" | "<=", row: Row | undefined): Expr[] =>
      row ? [call(operator, [columnRef(0, fields[0].type), literal(row[0], fields[0].type)])] : [];
    // A version that fails any other hint may be the one that hides an older one.
    const ofKey = this.#hintsOver(fields, (column) => column < key.length);
    const reader = this.#readerOf(fields, [...ofKey, ...bound(">=", part.pastKey ?? first), ...bound("<=", last)]);
    async function* rowsOf(run: readonly MaskedFile[]): AsyncGenerator<Batch> {
      for (const { file, skipped } of run) {
        for await (const { batch } of reader.read(file, { skipped })) if (batch.length > 0) yield batch;
      }
    }
    async function* merged(runs: Runs, weight: 1 | -1): AsyncGenerator<Batch> {
      for await (const whole of mergeVersions(kernel, versioning, runs.map(rowsOf), part.isUpserts ?? false)) {
        const batch = withinKeys(pickColumns(whole, [...key, ...wanted]), key, part);
        if (batch.length > 0) yield weight < 0 ? negate(batch) : batch;
      }
    }
    const identity = [...key, ...wanted].map((_, column) => column);
    const isComparing = part.before.length > 0;
    const after = merged(part.after, 1);
    for await (const changes of isComparing
      ? mergeRuns(kernel, [merged(part.before, -1), after], { key, identity })
      : after) {
      const pastKey = keyReader(changes, key)(changes.length - 1);
      // Of a key's delete and its insert, the later one is kept.
      const net =
        isComparing && this.decoding.takesUpserts
          ? sortRun(kernel, concatBatches([this.#signed(changes, -1), this.#signed(changes, 1)]), {
              key,
              identity: null,
            })
          : changes;
      const batch = pickColumns(part.weight ? this.#signed(net, part.weight) : net, identity.slice(key.length));
      yield { batch, next: { pastKey } };
    }
  }

  #signed(batch: Batch, sign: 1 | -1): Batch {
    return gatherBatch(
      this.kernel,
      batch,
      rowsWhere(batch.length, (row) => weightAt(batch, row) * sign > 0),
    );
  }

  #readerOf(fields: readonly LakeField[], hints: readonly Expr[]): DataFileReader {
    const table = { store: this.store, nameMapping: this.decoding.nameMapping };
    return new DataFileReader(table, fields, { kernel: this.kernel, hints, ...semanticsOf(this.decoding) });
  }

  /** The plan's hints, over some fields. */
  #hintsOver(fields: readonly LakeField[], mayRead: (column: number) => boolean): Expr[] {
    const { read, fields: own } = this.decoding;
    const placeOf = (column: number): number => {
      const field = own[read.columns.indexOf(column)];
      return field ? placeAmong(fields, field) : -1;
    };
    return read.hints
      .filter((hint) => columnsRead(hint).every((column) => placeOf(column) >= 0 && mayRead(placeOf(column))))
      .map((hint) => renumberColumns(hint, placeOf));
  }

  /** Adds `$rowtime`, which is the only metadata. */
  #complete(batch: Batch, timeMs: number): Batch {
    const { read, table, fields, relaxed } = this.decoding;
    for (const column of relaxed) {
      const nulls = rowsWhere(batch.length, (row) => !isValid(batch.columns[column], row) && weightAt(batch, row) > 0);
      if (nulls.length === 0) continue;
      const subject = `The column ${quoteName(fields[column].name)} of '${table.name}'`;
      throw new UserError(`${subject} was NOT NULL, and now holds a NULL. ${ADVICE}`);
    }
    const times = read.columns
      .slice(fields.length)
      .map((column) => constantColumn(read.relation.columns[column].type, nanosFromMs(timeMs), batch.length));
    return { ...batch, columns: [...batch.columns, ...times] };
  }
}

/** A hint may leave a key outside these bounds in one run and not in another, so they are applied again, exactly. */
function withinKeys(batch: Batch, key: readonly number[], { range, pastKey }: MergePart): Batch {
  if (!range && !pastKey) return batch;
  const keyAt = keyReader(batch, key);
  const isBefore = (row: number): boolean =>
    pastKey ? compareValues(keyAt(row), pastKey) <= 0 : compareValues(keyAt(row), range?.[0] ?? null) < 0;
  const start = firstRowPast(0, batch.length, isBefore);
  const end = range
    ? firstRowPast(start, batch.length, (row) => compareValues(keyAt(row), range[1]) <= 0)
    : batch.length;
  return sliceBatch(batch, start, end);
}
