import type { Segment } from "../../storage/tables/segment.ts";
import { LIMITS } from "../../system/limits.ts";

/** Roughly what a segment's record takes. */
const RECORD_BYTES = 1024;

/** The segments that were last read of each table, as every query asks for them again and their rows never change. */
export class SegmentCache {
  /** The table that was least recently read comes first. */
  readonly #owners = new Map<string, { readonly segments: readonly Segment[]; readonly bytes: number }>();
  #bytes = 0;

  /** Returns the same array for as long as the ids are the same. */
  get(owner: string, ids: readonly number[], load: (id: number) => Segment): readonly Segment[] {
    let segments = this.#owners.get(owner)?.segments ?? [];
    if (segments.length !== ids.length || segments.some(({ id }, index) => id !== ids[index])) {
      const known = new Map(segments.map((segment) => [segment.id, segment]));
      segments = ids.map((id) => known.get(id) ?? load(id));
    }
    const bytes = segments.reduce((sum, { blob }) => sum + RECORD_BYTES + (blob?.length ?? 0), RECORD_BYTES);
    this.forget(owner);
    this.#owners.set(owner, { segments, bytes });
    this.#bytes += bytes;
    for (const oldest of this.#owners.keys()) {
      if (this.#bytes <= LIMITS.segmentCacheBytes) break;
      this.forget(oldest);
    }
    return segments;
  }

  forget(owner: string): void {
    this.#bytes -= this.#owners.get(owner)?.bytes ?? 0;
    this.#owners.delete(owner);
  }
}
