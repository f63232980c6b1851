/**
 * A staged object in a bucket. Each append is a piece: an object under the path, named by its offset. The first piece
 * is removed first, and so stands for them all. Publishing joins them.
 */
import { inOrder, inParallel } from "../../system/parallel.ts";
import { type BucketClient, objectsIn, wholeContents } from "./bucket-client.ts";
import { FileChangedError, PARALLEL_REQUESTS, type StagedObject } from "./object-store.ts";

/** A piece may be some megabytes, so few are fetched ahead. */
const PIECES_AHEAD = 8;

interface Piece {
  readonly offset: number;
  readonly size: number;
}

export function stagedPieces(client: BucketClient, path: string): StagedObject {
  /** It spares each append a listing. There is one writer, which asks for the size again before it relies on it. */
  let knownSize: number | undefined;
  const pathOf = (offset: number): string => `${path}/${String(offset).padStart(16, "0")}`;
  /** Up to the first that is missing. */
  const pieces = async (): Promise<Piece[]> => {
    const whole: Piece[] = [];
    for (const { name, size } of await objectsIn(client, path)) {
      if (name !== "" && Number(name) === (sizeOf(whole) ?? 0)) whole.push({ offset: Number(name), size });
    }
    knownSize = sizeOf(whole);
    return whole;
  };
  const contentsOf = (all: readonly Piece[]): AsyncIterable<Uint8Array> =>
    inOrder(all, PIECES_AHEAD, async ({ offset, size }) => {
      const bytes = await client.get(pathOf(offset));
      if (bytes?.length !== size) throw new FileChangedError(path);
      return bytes;
    });
  return {
    size: async () => sizeOf(await pieces()),
    async append(parts) {
      const offset = knownSize ?? sizeOf(await pieces()) ?? 0;
      const bytes = parts.length === 1 ? parts[0] : Buffer.concat(parts);
      knownSize = undefined;
      await client.put(pathOf(offset), wholeContents(bytes));
      knownSize = offset + bytes.length;
      return knownSize;
    },
    sync: async () => {},
    async truncate(size) {
      const excess = (await pieces()).filter(({ offset }) => offset >= size);
      knownSize = undefined;
      for (const { offset } of excess.reverse()) await client.delete(pathOf(offset));
    },
    read: async () => Buffer.concat(await Array.fromAsync(contentsOf(await pieces()))),
    async publish(to) {
      const all = await pieces();
      if (all.length === 0) return;
      knownSize = undefined;
      try {
        await client.put(to, { size: sizeOf(all) ?? 0, parts: () => contentsOf(all) });
      } catch (error) {
        // Another thread may have published it since the listing.
        if (error instanceof FileChangedError && (await pieces()).length === 0) return;
        throw error;
      }
      await client.delete(pathOf(0));
      await inParallel(all.slice(1), PARALLEL_REQUESTS, ({ offset }) => client.delete(pathOf(offset)));
    },
  };
}

function sizeOf(pieces: readonly Piece[]): number | undefined {
  const last = pieces.at(-1);
  return last && last.offset + last.size;
}
