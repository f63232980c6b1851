/** What a task leaves out of its input: which failing rows it may pass over, and the latest records that it has left out. */

import { type Batch, byteSize, pickColumns, weightAt } from "../../../core/batch/batch.ts";
import { sliceBatch } from "../../../core/batch/reshape.ts";
import type { LeftOut, RowFailure } from "../../../core/dataflow/operator/operator.ts";
import { KEPT_RECORDS } from "../../../core/latest.ts";
import type { RowCounts } from "../../catalog/jobs/job-progress.ts";
import { pageOf, type SkippedPage } from "../../catalog/jobs/skipped-records.ts";
import type { SkippedRecord } from "../../connectors/connector/source.ts";
import { recordText, textBytesOf } from "../../connectors/reading/bad-records.ts";
import { cellJson, cellsOf } from "../../results/cells.ts";
import { LIMITS } from "../../system/limits.ts";

/**
 * A row has no place in its source once an operator has it, so the rows that the user has passed over are known by their
 * number for each expression. One more than that fails the table again.
 */
export class FailedRows {
  #passed = new Map<string, number>();
  readonly #excused: Map<string, number>;

  /** `decides` is asked about the rows that are not excused. */
  constructor(
    excused: RowCounts | undefined,
    private readonly decides: ((note: string) => boolean) | undefined,
  ) {
    this.#excused = new Map(Object.entries(excused ?? {}));
  }

  /** Undefined if none may be passed over, which lets an operator fail at the first. */
  get passOver(): ((failure: RowFailure) => boolean) | undefined {
    if (this.#excused.size === 0 && !this.decides) return undefined;
    return ({ error, subject, rows }) => {
      const left = this.#excused.get(subject) ?? 0;
      if (rows > left && !this.decides?.(error.message)) return false;
      this.#excused.set(subject, Math.max(0, left - rows));
      this.#passed.set(subject, (this.#passed.get(subject) ?? 0) + rows);
      return true;
    };
  }

  /** All the old input has been read, so any row that fails from now on is a new one. */
  endExcuses(): void {
    this.#excused.clear();
  }

  /** Those since the last call. */
  takePassed(): RowCounts {
    const passed = Object.fromEntries(this.#passed);
    this.#passed.clear();
    return passed;
  }
}

interface Entry {
  readonly count: number;
  readonly bytes: number;
  records(timeZone: string): readonly SkippedRecord[];
}

/** Rows are made into text only at the end, when most of a flood has been dropped again. */
export class SkipLog {
  /** By the order of their coming. */
  readonly #entries = new Set<Entry>();
  #count = 0;
  #bytes = 0;

  addRecords(records: readonly SkippedRecord[]): void {
    this.#add({ count: records.length, bytes: textBytesOf(records), records: () => records });
  }

  addRows(rows: LeftOut): void {
    const { batch } = rows;
    const latest = sliceBatch(batch, Math.max(0, batch.length - KEPT_RECORDS), batch.length);
    this.#add({
      count: latest.length,
      bytes: byteSize(latest),
      records: (timeZone) => recordsOf(rows, latest, timeZone),
    });
  }

  page(timeZone: string): SkippedPage | undefined {
    return pageOf([...this.#entries].flatMap((entry) => entry.records(timeZone)));
  }

  #add(entry: Entry): void {
    this.#entries.add(entry);
    this.#count += entry.count;
    this.#bytes += entry.bytes;
    for (const oldest of this.#entries) {
      if (this.#count - oldest.count < KEPT_RECORDS && this.#bytes - oldest.bytes < LIMITS.keptRecordsBytes) break;
      this.#entries.delete(oldest);
      this.#count -= oldest.count;
      this.#bytes -= oldest.bytes;
    }
  }
}

/**
 * A row's text is a JSON object, or an array if its columns have no names. A row that stands for many, as one that was
 * combined does, says so. Its partial results are left out.
 */
function recordsOf({ kind, cause, fields }: LeftOut, rows: Batch, timeZone: string): SkippedRecord[] {
  const batch = fields.length > 0 ? pickColumns(rows, [...fields.keys()]) : rows;
  const columns = batch.columns.map(({ type }, at) => ({ name: nameOf(fields, at), type }));
  const labels = columns.map(({ name }) => `${JSON.stringify(name)}:`);
  return cellsOf(columns, timeZone, batch).map((cells, row) => {
    const json = fields.length > 0 ? `{${cells.map((cell, at) => labels[at] + cellJson(cell))}}` : cellJson(cells);
    return {
      kind,
      place: placeOf(weightAt(batch, row)),
      cause,
      text: cells.length > 0 ? recordText(Buffer.from(json)) : null,
    };
  });
}

/** A column that the planner has added has no name of the user's, and the two sides of a join may share one. */
function nameOf(fields: LeftOut["fields"], at: number): string {
  const name = fields[at]?.name ?? "";
  if (/^(\$f?\d+)?$/.test(name)) return `column ${at + 1}`;
  return fields.findIndex((field) => field.name === name) < at ? `${name} ${at + 1}` : name;
}

function placeOf(weight: number): string {
  const rows = Math.abs(weight) === 1 ? "a row" : `${Math.abs(weight)} rows`;
  return `${weight < 0 ? "the delete of " : ""}${rows} of the query`;
}
