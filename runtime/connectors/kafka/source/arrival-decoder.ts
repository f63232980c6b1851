/** Decodes what a fetch brought of one partition. It needs nothing else of its reader, so any thread can do it. */

import { loadCodecs } from "../../../../core/formats/format/codecs.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import type { Machine } from "../../../system/machine.ts";
import {
  attempt,
  type Collected,
  type Decoding,
  type DecodingTask,
  PieceCollector,
} from "../../reading/decoding-ahead.ts";
import { foldedCrc32c } from "../protocol/hashes.ts";
import { splitOf, type TopicPartition } from "../protocol/protocol.ts";
import { isCompressed, type ScanRange, scanRecords } from "../protocol/record-scan.ts";
import { firstPassedOver } from "../records/passed-over.ts";
import { type RecordPiece, RecordRows } from "../records/record-rows.ts";
import type { ScanSettings } from "../settings/scan-settings.ts";
import { type KafkaSettings, kafkaSettingsOf } from "../settings/settings.ts";

export interface ArrivalTask extends DecodingTask {
  readonly decoding: TopicDecoding;
  readonly source: TopicPartition;
  /** Whole record batches, side by side. */
  readonly bytes: Uint8Array;
  /** Where each of them ends. */
  readonly ends: readonly number[];
  readonly fromOffset: number;
  readonly toOffset: number;
  /** The decoder's, at its start. That is a guess, as an earlier arrival may yet change it. */
  readonly context: string;
}

export interface TopicDecoding extends Decoding {
  readonly hasSkipped?: boolean;
}

export type DecodedArrival = Collected<RecordPiece>;

interface OpenTable {
  readonly decoding: TopicDecoding;
  readonly settings: KafkaSettings;
  readonly rows: RecordRows;
}

export function scanRangeOf(
  { checksCrcs }: ScanSettings,
  kernel: Kernel,
  fromOffset: number,
  toOffset: number,
): ScanRange {
  return { fromOffset, toOffset, crc32c: checksCrcs ? (bytes) => foldedCrc32c(kernel, bytes) : undefined };
}

export class ArrivalDecoder {
  readonly #collector: PieceCollector;
  #recent: OpenTable | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly machine: Machine,
  ) {
    this.#collector = new PieceCollector(kernel);
  }

  decode(task: ArrivalTask, signal?: AbortSignal): Promise<DecodedArrival | undefined> {
    return attempt(task, signal, (tried) => this.#collector.collect(tried, this.#piecesOf(task), signal));
  }

  async *#piecesOf(task: ArrivalTask): AsyncGenerator<RecordPiece> {
    const { settings, rows } = this.#openTable(task.decoding);
    const { bytes, ends, source, fromOffset, toOffset } = task;
    const whole = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const batches = ends.map((end, index) => whole.subarray(ends[index - 1] ?? 0, end));
    if (batches.some(isCompressed)) await loadCodecs();
    let { context } = task;
    for (const records of scanRecords(batches, scanRangeOf(settings.scan, this.kernel, fromOffset, toOffset))) {
      // The rest is left to the reader.
      if (firstPassedOver(task.decoding.table, splitOf(source), records) < Infinity) return;
      const piece = await rows.pieceOf(records, source, context);
      context = piece.context;
      yield piece;
    }
  }

  #openTable(decoding: TopicDecoding): OpenTable {
    if (this.#recent && Bun.deepEquals(this.#recent.decoding, decoding)) return this.#recent;
    const settings = kafkaSettingsOf(decoding.table);
    const rows = new RecordRows(
      settings.layout,
      { ...decoding, kernel: this.kernel },
      { ...this.machine, ...semanticsOf(decoding) },
    );
    this.#recent = { decoding, settings, rows };
    return this.#recent;
  }
}
