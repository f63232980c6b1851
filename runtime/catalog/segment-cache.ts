import { LIMITS } from "../limits.ts";
import type { Segment } from "../storage/segment.ts";

/** Roughly what a segment's record takes. */
const RECORD_BYTES = 1024;

/**
 * The segments that were last read of each table, as every query asks for them again and they never change. Their blobs
 * lie in shared memory, so sending them to a worker copies nothing.
 */
export class SegmentCache {
  /** The least recently read first. */
  readonly #owners = new Map<string, { readonly segments: ReadonlyMap<number, Segment>; readonly bytes: number }>();
  #bytes = 0;

  get(owner: string, ids: readonly number[], load: (id: number) => Segment): Segment[] {
    const known = this.#owners.get(owner)?.segments;
    const segments = ids.map((id) => known?.get(id) ?? withSharedBlob(load(id)));
    const bytes = segments.reduce((sum, { blob }) => sum + RECORD_BYTES + (blob?.length ?? 0), RECORD_BYTES);
    this.#forget(owner);
    this.#owners.set(owner, { segments: new Map(segments.map((segment) => [segment.id, segment])), bytes });
    this.#bytes += bytes;
    for (const oldest of this.#owners.keys()) {
      if (this.#bytes <= LIMITS.segmentCacheBytes) break;
      this.#forget(oldest);
    }
    return segments;
  }

  #forget(owner: string): void {
    this.#bytes -= this.#owners.get(owner)?.bytes ?? 0;
    this.#owners.delete(owner);
  }
}

function withSharedBlob(segment: Segment): Segment {
  if (!segment.blob) return segment;
  const blob = new Uint8Array(new SharedArrayBuffer(segment.blob.length));
  blob.set(segment.blob);
  return { ...segment, blob };
}
