/** One table's changes during a step. They wait in memory, and go to disk when a transaction is too large for that. */

import { type Batch, byteSize, type Column, isValid } from "../../../core/batch/batch.ts";
import { sliceBatch } from "../../../core/batch/reshape.ts";
import { missingValue } from "../../../core/formats/postgres/cells.ts";
import { type ChangedRows, concatChanges, gatherChanges } from "../../../core/formats/postgres/changed-rows.ts";
import type { DecodedTuples } from "../../../core/formats/postgres/tuples.ts";
import { Change } from "../../../core/formats/rows/table.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import type { KeyIndexes } from "../../storage/tables/key-index.ts";
import { keepsHistory } from "../../storage/tables/layout.ts";
import type { Segment, SegmentContext, SegmentDraft } from "../../storage/tables/segment.ts";
import { LIMITS } from "../../system/limits.ts";
import { asSegment, discardDrafts, writeDrafts } from "./drafts.ts";
import type { TableWrites, TargetTable } from "./messages.ts";
import { storedColumns, withBlanksForNulls } from "./stored-columns.ts";
import { withUnchangedValues } from "./unchanged-values.ts";

/** Nothing tells how large the values that were left out are, so they are looked up for few rows at first. */
const FIRST_FILLED_ROWS = 64;
const FILLED_GROWTH = 4;

export class ReplicaChanges implements TableWrites {
  segments: SegmentDraft[] = [];
  isEmptied = false;
  waitingBytes = 0;
  #waiting: ChangedRows[] = [];
  #stored: Promise<readonly Segment[]> | undefined;

  constructor(
    private readonly context: SegmentContext,
    private readonly indexes: KeyIndexes,
    private readonly table: TargetTable,
    /** Asks for the table's segments as of the step's start. */
    private readonly askForStored: () => Promise<readonly Segment[]>,
  ) {}

  /** One part for each partition. A key may have moved between those, so their rows are put back in the order they came. */
  add(parts: readonly DecodedTuples[]): void {
    const sent = this.#sent;
    let rows = concatChanges(
      parts.map((part) => ({
        ...part,
        columns: storedColumns(this.table, part, part.commitTimesMs),
        unchanged: new Map([...part.unchanged].map(([column, marks]) => [sent[column], marks])),
      })),
    );
    if (parts.length > 1) {
      const places = parts.flatMap((part) => part.places);
      rows = gatherChanges(
        this.context.kernel,
        rows,
        Int32Array.from(places.keys()).sort((a, b) => places[a] - places[b]),
      );
    }
    this.#waiting.push(rows);
    this.waitingBytes += byteSize(rows);
  }

  /** As TRUNCATE does. */
  empty(): void {
    discardDrafts(this.context, this.segments);
    [this.segments, this.#waiting, this.waitingBytes, this.isEmptied] = [[], [], 0, true];
  }

  /** It throws a DecodeError for a row that the table cannot hold. */
  async write(): Promise<void> {
    if (this.#waiting.length === 0) return;
    const changes = concatChanges(this.#waiting);
    [this.#waiting, this.waitingBytes] = [[], 0];
    // A history needs whole rows, for the time of a delete.
    const rows = keepsHistory(this.table.layout)
      ? withWholeDeletes(
          changes,
          this.#sent.filter((column) => !this.#key.includes(column)),
        )
      : changes;
    if (rows.unchanged.size === 0) return this.#writeRows(rows);
    const earlier = { context: this.context, indexes: this.indexes, key: this.#key, version: () => this.#version() };
    for (let start = 0, count = FIRST_FILLED_ROWS; start < rows.length; ) {
      let end = Math.min(rows.length, start + count);
      if (rows.weights[end - 1] === Change.UpdateBefore) end++;
      const filled = await withUnchangedValues(sliced(rows, start, end), this.table.layout.fields, earlier);
      count = Math.ceil(count * Math.min(FILLED_GROWTH, bufferBytes(LIMITS.replicatedBytes) / byteSize(filled)));
      await this.#writeRows(filled);
      start = end;
    }
  }

  get #key(): number[] {
    return this.#storedAt(this.table.declared.key);
  }

  /** The stored column of each one that Postgres sends. */
  get #sent(): number[] {
    return this.#storedAt(this.table.declared.fields.map(({ name }) => name));
  }

  #storedAt(names: readonly string[]): number[] {
    return names.map((name) => this.table.layout.fields.findIndex((field) => field.name === name));
  }

  async #version() {
    if (!this.isEmptied) this.#stored ??= this.askForStored();
    const stored = this.isEmptied ? [] : await (this.#stored as Promise<readonly Segment[]>);
    return { layout: this.table.layout, segments: [...stored, ...this.segments.map(asSegment)] };
  }

  async #writeRows({ length, columns, weights: changes }: Batch): Promise<void> {
    const { layout } = this.table;
    const weights = changes?.some((change) => change < 0) ? changes.map(Math.sign) : null;
    const whole = columns.map((column, index) => withoutForbiddenNulls(column, layout.fields[index], weights));
    this.segments.push(...(await writeDrafts(this.context, layout, [{ length, columns: whole, weights }])));
  }
}

function sliced(rows: ChangedRows, start: number, end: number): ChangedRows {
  const unchanged = new Map([...rows.unchanged].map(([column, marks]) => [column, marks.subarray(start, end)]));
  return { ...sliceBatch(rows, start, end), weights: rows.weights.slice(start, end), unchanged };
}

/** A delete that has nothing but its key counts as having left all its other values out. */
function withWholeDeletes(rows: ChangedRows, others: readonly number[]): ChangedRows {
  const unchanged = new Map(rows.unchanged);
  for (let row = 0; row < rows.length; row++) {
    if (rows.weights[row] > 0 || others.some((column) => isValid(rows.columns[column], row))) continue;
    for (const column of others) unchanged.getOrInsertComputed(column, () => new Uint8Array(rows.length))[row] = 1;
  }
  return { ...rows, unchanged };
}

/** Nothing reads more of a delete than its key. */
function withoutForbiddenNulls(column: Column, field: Field, weights: Int32Array | null): Column {
  if (field.type.nullable || !column.validity) return column;
  for (let row = 0; row < column.length; row++) {
    if (!isValid(column, row) && (weights?.[row] ?? 1) > 0) throw missingValue(field, row);
  }
  return withBlanksForNulls(column);
}
