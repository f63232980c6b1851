/** The records of a topic that `scan.skip-failed` has passed over. A digest tells one from its successor in a new topic. */

import { DecodeError } from "../../../../core/formats/format/decoder.ts";
import type { RecordMark } from "../../../system/errors.ts";
import type { ConnectorContext, ConnectorTable } from "../../connector/connector.ts";
import type { SourceRequest } from "../../connector/source.ts";
import { badRecordError, markOf } from "../../reading/bad-records.ts";
import { partitionOf } from "../protocol/protocol.ts";
import { type Records, sliceRecords } from "../protocol/record-scan.ts";
import type { RecordLayout } from "./record-layout.ts";
import { bodyOf, placeOf, type RecordPiece, RecordRows, skippedOf } from "./record-rows.ts";

/** Decodes records as `RecordRows` does, but leaves those out. Its error for any other bad record says which one it is. */
export class PassingRows {
  readonly #rows: RecordRows;
  /** It reads every column, to tell whether a record that was passed over is still bad. */
  #wholeRows: RecordRows | undefined;

  constructor(
    private readonly layout: RecordLayout,
    private readonly request: SourceRequest,
    private readonly context: ConnectorContext,
  ) {
    this.#rows = new RecordRows(layout, request, context);
  }

  /** `contextOf` gives the decoder's context after the pieces so far. */
  async *piecesOf(split: string, all: Records, contextOf: () => string): AsyncGenerator<RecordPiece> {
    for (let records = all; records.offsets.length > 0; ) {
      const passed = firstPassedOver(this.request.table, split, records);
      if (passed === Infinity) return yield* this.#decode(split, records, contextOf);
      yield* this.#decode(split, sliceRecords(records, 0, passed), contextOf);
      yield await this.#pieceOfPassed(split, sliceRecords(records, passed, passed + 1), contextOf());
      records = sliceRecords(records, passed + 1, records.offsets.length);
    }
  }

  async *#decode(split: string, records: Records, contextOf: () => string): AsyncGenerator<RecordPiece> {
    if (records.offsets.length === 0) return;
    const outcome = await outcomeOf(this.#rows, split, records, contextOf());
    if (!(outcome instanceof DecodeError)) return yield outcome;
    const bad = outcome.offset;
    // The keys are decoded first, so an earlier record may have a bad value.
    yield* this.#decode(split, sliceRecords(records, 0, bad), contextOf);
    const message = `Cannot read ${placeOf(records, bad, partitionOf(split))}: ${outcome.message}`;
    throw badRecordError(message, this.request.read.relation.id, recordMark(split, records, bad));
  }

  /** It stays passed over even if its fault is in a column that is not read here. */
  async #pieceOfPassed(split: string, record: Records, context: string): Promise<RecordPiece> {
    const { relation } = this.request.read;
    const columns = relation.columns.flatMap(({ metadata }, index) => (metadata ? [] : index));
    this.#wholeRows ??= new RecordRows(
      this.layout,
      { ...this.request, read: { relation, columns, hints: [] } },
      this.context,
    );
    const whole = await outcomeOf(this.#wholeRows, split, record, context);
    const isMended = !(whole instanceof DecodeError) && whole.skippedRows === 0;
    const outcome = isMended ? await outcomeOf(this.#rows, split, record, context) : whole;
    if (isMended && !(outcome instanceof DecodeError)) return outcome;
    const message = outcome instanceof DecodeError ? outcome.message : (outcome.skipped?.[0].cause as string);
    const skipped = [skippedOf(record, partitionOf(split), { message, offset: 0 })];
    return {
      batch: null,
      skippedRows: 1,
      skipped,
      nextOffset: record.offsets[0] + 1,
      leaderEpoch: record.leaderEpochs[0],
      context,
    };
  }
}

function outcomeOf(
  rows: RecordRows,
  split: string,
  records: Records,
  context: string,
): Promise<RecordPiece | DecodeError> {
  return rows.pieceOf(records, partitionOf(split), context).catch((error) => {
    if (error instanceof DecodeError) return error;
    throw error;
  });
}

function recordMark(split: string, records: Records, record: number): RecordMark {
  return markOf(split, records.offsets[record], bodyOf(records, record) ?? new Uint8Array());
}

/** The number of the first such record, or Infinity. */
export function firstPassedOver({ passedOver = [] }: ConnectorTable, split: string, records: Records): number {
  const { offsets } = records;
  let first = Infinity;
  for (const { split: own, offset, digest } of passedOver) {
    if (own !== split || offset < offsets[0] || offset > offsets[offsets.length - 1]) continue;
    const record = offsets.indexOf(offset);
    if (record >= 0 && recordMark(split, records, record).digest === digest) first = Math.min(first, record);
  }
  return first;
}
