/**
 * Reads a large stored table on every core. Its files are cut into slices, and a window of those ahead of the reader is
 * offered to the side workers, with the scan's fragments. Each thread claims a slice before it begins, so one that is slow
 * to start costs nothing. The reader runs the rest of the plan, and decodes ahead only while its next slice is not back.
 */
import { bufferBytes } from "../../../core/memory.ts";
import { doesWork } from "../../../core/physical/fragments.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import { newClaim, tryClaim } from "../../connectors/reading/decoding-ahead.ts";
import type { Precomputers, Precomputing } from "../../connectors/reading/precomputing.ts";
import { withDeletionVectors } from "../../storage/tables/deletion-vectors.ts";
import type { SegmentContext } from "../../storage/tables/segment.ts";
import {
  knownRowsOf,
  readPart,
  type SnapshotPart,
  snapshotParts,
  type TableVersion,
} from "../../storage/tables/table-reader.ts";
import { LIMITS } from "../../system/limits.ts";
import { politely } from "../../system/turns.ts";
import type { Task } from "../../workers/task.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import type { ScannedBatch } from "./handing-out.ts";

/** A window has about so much of the columns that are read. Side workers may hold it all, so it is less if nothing reduces it. */
const WINDOW_BYTES = 64 << 20;
const UNREDUCED_WINDOW_BYTES = 16 << 20;
const WINDOW_SLICES = 64;
const MOST_WEIGHT = 2 ** 30;

export interface SliceRequest {
  readonly work: Precomputing;
  readonly part: SnapshotPart;
  readonly claim: Int32Array;
}

export interface ScannedSlice {
  readonly batches: readonly ScannedBatch[];
  readonly filteredRows: number;
}

export interface ScanningTasks {
  /** Undefined leaves the slice to the reader. */
  readonly scanSlice: Task<SliceRequest, ScannedSlice | undefined>;
}

interface Offer {
  readonly claim: Int32Array;
  outcome: Promise<ScannedSlice | undefined>;
  /** Set once some thread is known to have the claim. */
  isBegun?: boolean;
}

/** The same rows as `readSnapshot` gives. Unless the reader `ignoresOrder`, they are in the same order too. */
export async function* scanStored(
  context: Omit<SegmentContext, "sideWorkers"> & { readonly sideWorkers?: readonly TaskWorker<ScanningTasks>[] },
  version: TableVersion,
  { ignoresOrder, ...work }: Precomputing & { readonly ignoresOrder: boolean },
  signal: AbortSignal,
): AsyncGenerator<ScannedBatch> {
  const { sideWorkers = [], ...reading } = context;
  const parts: SnapshotPart[] = [];
  const isCounted = (part: SnapshotPart): boolean => onlyCounts(work) && knownRowsOf(part) !== undefined;
  for (const part of snapshotParts(version, work.read, work)) {
    const splits = ignoresOrder && !isCounted(part);
    for (const piece of splits ? await withDeletionVectors(reading, part, work.read, signal) : [part]) {
      if (isCounted(piece)) yield* counted(context, knownRowsOf(piece) as number);
      else for (const slice of slicesOf(piece)) parts.push(slice);
    }
  }
  const offers = new Map<SnapshotPart, Offer>();
  const closing = new AbortController();
  const options = { signal: AbortSignal.any([signal, closing.signal]) };
  using resources = new DisposableStack();
  resources.defer(() => {
    for (const { claim } of offers.values()) tryClaim(claim);
    closing.abort();
  });
  let calls = 0;
  const offer = (part: SnapshotPart): Offer => {
    const claim = newClaim();
    const call = sideWorkers[calls++ % sideWorkers.length].call("scanSlice", { work, part, claim }, options);
    // The reader meets any fault by itself, and reports it in its turn.
    return { claim, outcome: call.catch(() => undefined) };
  };
  /** Decodes later slices for as long as this one is not back. */
  const awaited = async ({ outcome }: Offer): Promise<ScannedSlice | undefined> => {
    for (const [part, later] of offers) {
      if (later.isBegun) continue;
      if (await isSettled(outcome)) break;
      later.isBegun = true;
      if (!tryClaim(later.claim)) continue;
      later.outcome = decodeSlice(reading, part, work.read, signal).catch(() => undefined);
      await later.outcome;
    }
    return outcome;
  };

  const startedMs = performance.now();
  for (const [index, part] of parts.entries()) {
    // The first slice is read alone. It may be all that a LIMIT wants, and it shows what the rest will take.
    const restMs = index && ((performance.now() - startedMs) / index) * (parts.length - index);
    if (sideWorkers.length > 0 && restMs > LIMITS.slicedScanMs) {
      const window = windowOf(parts.slice(index + 1, index + 1 + WINDOW_SLICES), work);
      for (const later of window) offers.getOrInsertComputed(later, offer);
    }
    const due = offers.get(part);
    offers.delete(part);
    const scanned = due && !tryClaim(due.claim) ? await awaited(due) : undefined;
    signal.throwIfAborted();
    if (scanned) context.countFiltered?.(scanned.filteredRows);
    yield* scanned?.batches ?? readPart(reading, part, work.read);
  }
}

/** What another thread has finished arrives only between turns. */
function isSettled(outcome: Promise<unknown>): Promise<boolean> {
  return Promise.race([outcome.then(() => true), new Promise<boolean>((resolve) => setImmediate(resolve, false))]);
}

/** Whether the rows have no columns, and go straight to aggregates, to which one row with a weight is as good as many. */
function onlyCounts({ read, fragments }: Precomputing): boolean {
  return (
    read.columns.length === 0 &&
    fragments.every(({ operators, output }) => operators.length === 1 && output.combinesFor)
  );
}

function* counted({ countFiltered }: Pick<SegmentContext, "countFiltered">, rows: number): Generator<ScannedBatch> {
  for (let left = rows; left > 0; left -= MOST_WEIGHT) {
    const weight = Math.min(left, MOST_WEIGHT);
    countFiltered?.(weight - 1);
    yield { length: 1, columns: [], weights: Int32Array.of(weight) };
  }
}

/** The reader's part, ahead of its turn. */
async function decodeSlice(
  context: SegmentContext,
  part: SnapshotPart,
  read: RelationRead,
  signal: AbortSignal,
): Promise<ScannedSlice> {
  let filteredRows = 0;
  const countFiltered = (rows: number): void => {
    filteredRows += rows;
  };
  const batches = await Array.fromAsync(politely(readPart({ ...context, countFiltered }, part, read), signal));
  return { batches, filteredRows };
}

/** A side worker's part, once it has the claim. */
export async function scanSlice(
  context: SegmentContext,
  precomputers: Precomputers,
  { work: sent, part }: SliceRequest,
  signal: AbortSignal,
): Promise<ScannedSlice | undefined> {
  const work = precomputers.known(sent);
  let [isWhole, filteredRows] = [false, 0];
  const countFiltered = (rows: number): void => {
    filteredRows += rows;
  };
  async function* batches(): AsyncGenerator<ScannedBatch> {
    yield* readPart({ ...context, countFiltered }, part, work.read);
    isWhole = true;
  }
  const rows = await precomputers.run(work, batches(), signal);
  return isWhole
    ? { batches: rows ? [{ ...rows.batch, precomputed: rows.precomputed }] : [], filteredRows }
    : undefined;
}

/** Segments that must be consolidated stay together, and with the reader. */
function slicesOf(part: SnapshotPart): SnapshotPart[] {
  if (part.consolidates) return [part];
  return part.segments.flatMap((segment): SnapshotPart[] => {
    const own = { ...part, segments: [segment] };
    if (segment.file === null || (segment.hasWeights && !part.slice)) return [own];
    const count = Math.ceil(Math.max(segment.rows / LIMITS.sliceRows, segment.rowBytes / LIMITS.sliceBytes));
    return Array.from({ length: count }, (_, index) => ({ ...own, slice: { ...part.slice, index, count } }));
  });
}

function windowOf(parts: readonly SnapshotPart[], { read, fragments }: Precomputing): SnapshotPart[] {
  const mostBytes = bufferBytes(fragments.some(doesWork) ? WINDOW_BYTES : UNREDUCED_WINDOW_BYTES);
  const share = read.columns.length / read.relation.columns.length;
  let bytes = 0;
  return parts.filter(({ slice, segments }) => {
    if (slice) bytes += (share * segments[0].rowBytes) / slice.count;
    return slice !== undefined && bytes <= mostBytes;
  });
}
