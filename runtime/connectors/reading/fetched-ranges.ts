/** Ranges of an object that are fetched before it is known which thread will decode them, and so lie in shared memory. */
import type { ByteRange } from "../../../core/formats/format/byte-source.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { LIMITS } from "../../system/limits.ts";
import { copyInto, type FoundObject, type ObjectStore, type OpenObject } from "../stores/object-store.ts";

export interface FetchedRange {
  readonly start: number;
  readonly bytes: Uint8Array<SharedArrayBuffer>;
}

/** None if they are too large to hold ahead. The wait for so many bytes is not that for a request anyway. */
export async function fetchShared(
  store: ObjectStore,
  object: FoundObject,
  ranges: readonly ByteRange[],
): Promise<FetchedRange[]> {
  const size = ranges.reduce((sum, { start, end }) => sum + Math.abs(end - start), 0);
  if (size > bufferBytes(LIMITS.fetchedChunkBytes)) return [];
  return Promise.all(
    ranges.map(async ({ start, end }) => {
      const own = await store.read(object.path, start, end, object);
      const bytes = new Uint8Array(new SharedArrayBuffer(own.length));
      bytes.set(own);
      return { start, bytes };
    }),
  );
}

/** It reads from the ranges where it can. The object stays its caller's to dispose of. */
export function withFetched(object: OpenObject, ranges: readonly FetchedRange[]): OpenObject {
  return {
    async fetch(start, end) {
      const range = ranges.find((one) => one.start <= start && end <= one.start + one.bytes.length);
      if (!range) return object.fetch(start, end);
      return (target) => copyInto(target, range.bytes.subarray(start - range.start, end - range.start));
    },
    [Symbol.dispose]() {},
  };
}
