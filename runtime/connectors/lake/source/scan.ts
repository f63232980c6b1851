/** Reads a list of readings in order. It cuts them into parts, and in a backlog has side workers read some ahead. */
import { rowsBetween } from "../../../../core/batch/selection.ts";
import { doesWork } from "../../../../core/physical/fragments.ts";
import { Lru } from "../../../system/lru.ts";
import type { Machine } from "../../../system/machine.ts";
import type { TaskWorker } from "../../../workers/worker.ts";
import type { SourcePiece, SourceRequest } from "../../connector/source.ts";
import { AheadQueue } from "../../reading/ahead-queue.ts";
import { helpGauge } from "../../reading/decoding-ahead.ts";
import type { DataFile, RowMask } from "../contract/files.ts";
import type { ReadableTable, Versioning } from "../contract/table.ts";
import { emptyMask, firstOutside, maskWithout, rowsOfMask } from "../files/masks.ts";
import { openDataFile } from "../files/open-file.ts";
import { addressOf } from "../files/read-file.ts";
import { type KeyedFile, sortedRunsOf } from "../files/versions.ts";
import type { FileReading, Reading } from "./difference.ts";
import {
  type LakeDecoding,
  type LakeTasks,
  type MaskedFile,
  type Part,
  PartDecoder,
  type PartPiece,
  PartReader,
} from "./parts.ts";
import { keyOfText, keyText, type LakePosition } from "./position.ts";
import { readingFilter } from "./pruning.ts";

export interface ScanContext extends Machine {
  readonly sideWorkers?: readonly TaskWorker<LakeTasks>[];
}

export type Progress = Pick<LakePosition, "reading" | "fromRow" | "pastKey">;

export interface ScanPiece extends Omit<SourcePiece, "split" | "position"> {
  readonly progress: Progress;
}

interface Queued {
  readonly part: Part;
  readonly reading: number;
  /** Where the scan is once the part has been read. */
  readonly end: Progress;
  readonly bytes: number;
}

/** A file of no more rows is one part, so its footer need not be read in order to cut it. */
const MOST_UNCUT_ROWS = 1 << 17;
const LEAST_AHEAD = 3;
/** Beyond it, picking rows one by one costs more than decoding their row groups does. */
const MOST_PICKED_SHARE = 1 / 64;
const KEPT_FOOTERS = 1000;

export class LakeScan {
  readonly #reader: PartReader;
  /** By path, where the row groups of a file begin. */
  readonly #starts = new Lru<string, readonly number[]>(KEPT_FOOTERS);
  readonly #queue: AheadQueue<Queued, TaskWorker<LakeTasks>, PartPiece>;

  constructor(
    table: ReadableTable,
    readonly decoding: LakeDecoding,
    private readonly request: SourceRequest,
    context: ScanContext,
  ) {
    const fragments = request.fragments?.some(doesWork) ? request.fragments : undefined;
    const decoder = new PartDecoder(request.kernel, context);
    this.#reader = new PartReader(decoding, table.store, request.kernel);
    this.#queue = new AheadQueue(context.sideWorkers ?? [], {
      here: ({ part }, claim) => decoder.decode({ decoding, fragments, claim, part }),
      on: (worker, { part }, claim, signal) =>
        worker.call("decodeLakePart", { decoding, fragments, claim, part }, { signal }),
    });
  }

  /** Forgets what it has kept of any other file. */
  retain(files: readonly DataFile[]): void {
    this.#reader.picker.retain(files);
  }

  /** `timeMs` is the row time of files that do not say when they were added. */
  async *read(
    table: ReadableTable,
    readings: readonly Reading[],
    from: Progress,
    timeMs: number,
  ): AsyncGenerator<ScanPiece> {
    const queue = this.#queue;
    const isWanted = readingFilter(table, this.decoding);
    const wanted = [...readings.entries()].filter(([, reading]) => isWanted(reading));
    const sum = (some: typeof wanted): number => some.reduce((bytes, [, reading]) => bytes + bytesOf(reading), 0);
    const unread = wanted.filter(([index]) => index >= (from.reading ?? 0));
    const [bytesTotal, backlog] = [sum(wanted), sum(unread)];
    const done = { bytesDone: bytesTotal - backlog, bytesTotal };
    const gauge = helpGauge(backlog);
    const isFull = (): boolean => {
      const { length } = queue.items;
      return length > 0 && queue.isFull(length > LEAST_AHEAD ? length * queue.largestBytes : 0);
    };
    try {
      for (const [index, reading] of unread) {
        for await (const queued of this.#partsOf(table, reading, index, index === from.reading ? from : {}, timeMs)) {
          const needsHelp = gauge(bytesTotal - done.bytesDone);
          // Only this thread keeps the row groups that rows are picked from.
          queue.add(queued, needsHelp && !(queued.part.kind === "file" && queued.part.rows));
          while (isFull()) yield* this.#readFirst(done);
        }
      }
      while (queue.items.length > 0) yield* this.#readFirst(done);
    } finally {
      queue.clear();
    }
  }

  async *#readFirst(done: { bytesDone: number; readonly bytesTotal: number }): AsyncGenerator<ScanPiece> {
    const { item, pieces } = await this.#queue.take();
    const { part, reading, end, bytes } = item;
    const versioning = this.decoding.versioning as Versioning;
    const before = done.bytesDone;
    const scanned = ({ next, ...piece }: PartPiece): ScanPiece => {
      if (!next) return { ...piece, ...done, bytesDone: before + bytes, progress: end };
      if ("pastKey" in next)
        return { ...piece, ...done, progress: { reading, pastKey: keyText(next.pastKey, versioning) } };
      const share = part.kind === "file" ? (next.fromRow - part.fromRow) / (part.toRow - part.fromRow) : 0;
      return { ...piece, ...done, bytesDone: before + Math.floor(share * bytes), progress: { reading, ...next } };
    };
    yield* pieces.map(scanned);
    const next = pieces.at(-1)?.next;
    if (next !== null) for await (const piece of this.#reader.pieces({ ...part, ...next })) yield scanned(piece);
    done.bytesDone += bytes;
  }

  async *#partsOf(
    table: ReadableTable,
    reading: Reading,
    index: number,
    from: Progress,
    timeMs: number,
  ): AsyncGenerator<Queued> {
    const whole = { reading: index, end: { reading: index + 1 } };
    if (reading.kind === "merge") {
      const runsOf = (files: readonly KeyedFile[]): Promise<MaskedFile[][]> =>
        Array.fromAsync(sortedRunsOf(files), (run) =>
          Array.fromAsync(run, async (file) => ({ file: addressOf(file), skipped: await this.#deleted(table, file) })),
        );
      const pastKey = from.pastKey === undefined ? undefined : keyOfText(from.pastKey, table.versioning as Versioning);
      const runs = { before: await runsOf(reading.before), after: await runsOf(reading.after) };
      return yield { ...whole, part: { ...reading, ...runs, pastKey, timeMs }, bytes: bytesOf(reading) };
    }
    const { file, weight } = reading;
    const { skipped, rows } = await this.#selection(table, reading);
    if (rows?.length === 0) return;
    const masked = {
      kind: "file",
      file: addressOf(file),
      skipped,
      weight,
      shadows: reading.shadows?.map(addressOf) ?? [],
    } as const;
    const starts = await this.#startsOf(table, file);
    for (const [group, toRow] of starts.slice(1).entries()) {
      const fromRow = Math.max(starts[group], from.fromRow ?? 0);
      const picked = rows && { rows: rowsBetween(rows, fromRow, toRow), fromRow: starts[group] };
      if (picked?.rows.length === 0 || (skipped ? firstOutside(skipped, fromRow, toRow) : fromRow) >= toRow) continue;
      const part = {
        ...masked,
        fromRow,
        toRow,
        ...picked,
        timeMs: (weight > 0 && !reading.other && file.addedMs) || timeMs,
      };
      const bytes = Math.floor((file.bytes * (toRow - fromRow)) / file.rows);
      yield { ...whole, part, bytes, ...(toRow < file.rows && { end: { reading: index, fromRow: toRow } }) };
    }
  }

  async #deleted(table: ReadableTable, file: DataFile): Promise<RowMask | undefined> {
    return file.deletes ? table.deletedRows(file, this.request.kernel) : undefined;
  }

  /** The rows that the file has and its other state lacks: as a list if they are few, and else by those that are left out. */
  async #selection(
    table: ReadableTable,
    { file, other }: FileReading,
  ): Promise<{ skipped?: RowMask; rows?: Int32Array }> {
    const own = await this.#deleted(table, file);
    if (!other) return { skipped: own };
    const wanted = maskWithout((await this.#deleted(table, other)) ?? emptyMask(file.rows), own);
    const rows = rowsOfMask(wanted, 0, file.rows);
    return rows.length <= file.rows * MOST_PICKED_SHARE ? { rows } : { skipped: wanted.map((bits) => ~bits) };
  }

  async #startsOf({ store }: ReadableTable, file: DataFile): Promise<readonly number[]> {
    if (file.rows <= MOST_UNCUT_ROWS || file.format !== "parquet") return [0, file.rows];
    const known = this.#starts.get(file.path);
    if (known) return known;
    using opened = await openDataFile(store, file);
    return this.#starts.set(file.path, opened.starts);
  }
}

function bytesOf(reading: Reading): number {
  if (reading.kind === "file") return reading.file.bytes;
  return [...reading.before, ...reading.after].reduce((sum, { bytes }) => sum + bytes, 0);
}
