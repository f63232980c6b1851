/**
 * Reads a large stored table on every core. Its files are cut into slices, which are taken a window at a time. The
 * reader goes through a window from the front, and the side workers from the back, with the scan's fragments. Each
 * claims a slice before it begins, so they meet wherever their speeds put it, and a thread that is slow to start costs nothing.
 */
import type { PrecomputedRows } from "../../../core/dataflow/precomputer.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { doesWork } from "../../../core/physical/fragments.ts";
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

/** Without `rows`, no row has passed the hints. */
export interface ScannedSlice {
  readonly rows?: PrecomputedRows;
  readonly filteredRows: number;
}

export interface ScanningTasks {
  /** Undefined leaves the slice to the reader. */
  readonly scanSlice: Task<SliceRequest, ScannedSlice | undefined>;
}

interface Offer {
  readonly claim: Int32Array;
  readonly outcome: Promise<ScannedSlice | undefined>;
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
  const offerFrom = (start: number): void => {
    for (const [index, part] of windowOf(parts.slice(start, start + WINDOW_SLICES), work)
      .reverse()
      .entries()) {
      const claim = newClaim();
      const call = sideWorkers[index % sideWorkers.length].call("scanSlice", { work, part, claim }, options);
      // The reader meets any fault by itself, and reports it in its turn.
      offers.set(part, { claim, outcome: call.catch(() => undefined) });
    }
  };

  const startedMs = performance.now();
  for (const [index, part] of parts.entries()) {
    // The first slice is read alone. It may be all that a LIMIT wants, and it shows what the rest will take.
    const restMs = index && ((performance.now() - startedMs) / index) * (parts.length - index);
    if (offers.size === 0 && sideWorkers.length > 0 && restMs > LIMITS.slicedScanMs) offerFrom(index + 1);
    const offer = offers.get(part);
    offers.delete(part);
    const scanned = offer && !tryClaim(offer.claim) ? await offer.outcome : undefined;
    signal.throwIfAborted();
    if (scanned) context.countFiltered?.(scanned.filteredRows);
    if (!scanned) yield* readPart(reading, part, work.read);
    else if (scanned.rows) yield { ...scanned.rows.batch, precomputed: scanned.rows.precomputed };
  }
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

/** A side worker's part, once it has the claim. */
export async function scanSlice(
  context: SegmentContext,
  precomputers: Precomputers,
  { work, part }: SliceRequest,
  signal: AbortSignal,
): Promise<ScannedSlice | undefined> {
  let [isWhole, filteredRows] = [false, 0];
  const countFiltered = (rows: number): void => {
    filteredRows += rows;
  };
  async function* batches(): AsyncGenerator<ScannedBatch> {
    yield* readPart({ ...context, countFiltered }, part, work.read);
    isWhole = true;
  }
  const rows = await precomputers.run(work, batches(), signal);
  return isWhole ? { rows, filteredRows } : undefined;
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
