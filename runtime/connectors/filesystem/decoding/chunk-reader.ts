/** Reads a file by taking its chunks from a shared scan, and decodes whatever lies between them itself. */

import { doesWork } from "../../../../core/physical/fragments.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import { LIMITS } from "../../../system/limits.ts";
import type { SourceRequest } from "../../connector/source.ts";
import type { OpenObject } from "../../stores/object-store.ts";
import { comparePlaces, type FilePosition } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { FileContext } from "../table/settings.ts";
import { type Chunk, ChunkDecoder } from "./chunk.ts";
import type { FilePiece, FileRows } from "./file-rows.ts";
import { joinScan, type ScanReader, type SharedScan, type SideWorkers } from "./shared-scan.ts";

/** The files that will be read next, from their starts. Undefined while there is too little work to ask other threads for help. */
export type LaterFiles = () => Iterable<ListedFile> | undefined;

/** After so many chunks in a row that did not fit, as in pretty-printed JSON, the file is read in order. */
const MOST_MISSES = 3;

export class ChunkReader {
  readonly #closing = new AbortController();
  readonly #member: ScanReader;
  readonly #scan: SharedScan;

  constructor(
    private readonly rows: FileRows,
    { table, read, fragments, kernel, snapshot }: SourceRequest,
    context: FileContext & { readonly sideWorkers?: SideWorkers },
    wants: ScanReader["wants"],
  ) {
    const decoding = { table, read, ...semanticsOf(context) };
    this.#member = {
      decoding,
      fragments: fragments?.some(doesWork) ? fragments : undefined,
      decoder: new ChunkDecoder(kernel, context),
      signal: this.#closing.signal,
      wants,
    };
    this.#scan = joinScan(this.#member, context.sideWorkers ?? [], snapshot);
  }

  /** As `FileRows.read`. */
  async *read(
    file: ListedFile,
    handle: OpenObject,
    from: FilePosition,
    until: FilePosition | undefined,
    later: LaterFiles,
  ): AsyncGenerator<FilePiece> {
    let position = await this.rows.begin(file, handle, from);
    const isDivisible =
      file.size >= LIMITS.leastChunkedFileBytes && (!until || (until.isDone && until.size === file.size));
    const division = isDivisible ? await this.rows.divide(file, handle, position) : undefined;
    let misses = 0;
    for (let index = this.rows.chunkAt(from); division && index < division.count && misses < MOST_MISSES; index++) {
      const start = await division.startOf(index);
      for await (const piece of start && comparePlaces(position, start) < 0 ? division.between(position, index) : []) {
        position = piece.position;
        yield piece;
      }
      misses++;
      if (!start || comparePlaces(position, start) !== 0) continue;
      const chunk = { file, index, context: position.context };
      const decoded = await this.#scan.take(this.#member, chunk, upcoming(chunk, division.count, later));
      const follow = decoded && division.splice(position, decoded.start);
      if (!follow) continue;
      misses = 0;
      for (const piece of decoded.pieces) {
        position = follow(piece.position);
        yield { ...piece, position };
      }
    }
    yield* this.rows.read(file, handle, position, until);
  }

  endPoll(): void {
    this.#scan.endPoll(this.#member);
  }

  close(): void {
    this.#closing.abort();
    this.#scan.leave(this.#member);
  }
}

/** The context is taken to stay as it is, and later files to have chunks of this one's size. A wrong guess costs little. */
function* upcoming(chunk: Chunk, count: number, later: LaterFiles): Generator<Chunk> {
  const files = later();
  if (!files) return;
  for (let index = chunk.index + 1; index < count; index++) yield { ...chunk, index };
  for (const file of files) {
    if (file.size < LIMITS.leastChunkedFileBytes) return;
    yield { file, index: 0, context: "" };
    // The last chunk may be of any size, so a file of one says nothing of the others.
    const guessedCount = Math.floor(((count - 1) * file.size) / chunk.file.size);
    for (let index = 1; index < guessedCount; index++) yield { ...chunk, file, index };
  }
}
