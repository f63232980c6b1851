import { readRange } from "../../../../core/formats/format/byte-source.ts";
import { LINE_FEED } from "../../../../core/formats/format/charset.ts";
import type { Decoder } from "../../../../core/formats/format/decoder.ts";
import type { RowFormat } from "../../../../core/formats/format/format.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import type { RecordMark } from "../../../system/errors.ts";
import { parsePartName } from "../../folders/published-files.ts";
import { readText, type TextRequest } from "../../reading/text-pieces.ts";
import { CutShortError, packingOf } from "../../reading/text-stream.ts";
import { FileChangedError, type OpenObject } from "../../stores/object-store.ts";
import { bytesIn, contentsOf, digesterAt } from "../table/contents.ts";
import { joinDigests, NO_DIGEST } from "../table/digest.ts";
import type { FilePosition, Place } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { Patience } from "../table/patience.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { type FilePiece, type FileRows, lastPiece, type RowsRequest } from "./file-rows.ts";
import { isPassedOver, presentMarks } from "./passed-over.ts";

/** Long enough to hide the messages about it, and short enough not to keep a thread from its other work. */
export const CHUNK_BYTES = 8 << 20;
const PROBE_BYTES = 16 << 10;
const TAIL_BYTES = 64;

export function textRows(
  format: RowFormat,
  fields: readonly Field[],
  { storedFields, partitionFields }: FileSettings,
  { table, read, kernel, hasSkipped }: RowsRequest,
  context: FileContext,
  patience: Patience,
): FileRows {
  const indexOf = (name: string): number => storedFields.findIndex((field) => field.name === name);
  const marks = table.passedOver?.toSorted((a, b) => a.offset - b.offset) ?? [];
  const target = {
    otherColumns: partitionFields,
    key: (table.schema.primaryKey?.columns ?? []).map(indexOf).filter((index) => index >= 0),
    hasSkipped: hasSkipped || marks.length > 0,
    ...semanticsOf(context),
  };
  const decode = format.decoder({ ...target, columns: fields.map(({ name }) => indexOf(name)), members: read.members });
  let whole: Decoder | undefined;
  const decodeWhole: Decoder = (...input) => {
    whole ??= format.decoder({ ...target, columns: [...storedFields.keys()] });
    return whole(...input);
  };

  async function* pieces(
    file: ListedFile,
    handle: OpenObject,
    from: FilePosition,
    ends: Pick<TextRequest, "endOffset" | "isTentative" | "ending" | "isFinished">,
  ): AsyncGenerator<FilePiece> {
    await format.prepare?.();
    const startContext = parsePartName(file.name) ? format.ownContext : undefined;
    const source = bytesIn(file, handle);
    const digester = await digesterAt(contentsOf(source, format, from.charset), from.length, from);
    if (digester.digest.tail !== from.tail) throw new FileChangedError(file.path);
    const request = {
      source,
      charset: from.charset ?? format.charset,
      decode,
      kernel,
      cursor: {
        offset: from.offset,
        context: from.context || (startContext ?? ""),
        lacksLineEnd: from.lacksLineEnd,
      },
      passing: {
        relation: read.relation.id,
        split: file.path,
        marks,
        decodeWhole,
        includes: (record: RecordMark) => isPassedOver(record, marks, format, context),
      },
      ...ends,
    };
    const passing = { ...request.passing, marks: await presentMarks(request, format, context) };
    const text = readText({ ...request, passing, onPassed: (bytes) => digester.add(bytes) });
    for await (const { batch, cursor, skippedRows, skipped, sourceBytes } of text) {
      const position = { ...from, ...cursor, ...digester.digest, isDone: false };
      yield { batch, position, skippedRows, skipped, bytesDone: sourceBytes };
    }
  }

  return {
    begin: async (_file, _handle, from) => from,

    async *read(file, handle, from, until) {
      let position = from;
      let isDone = true;
      const unfinishedUntilMs = patience.unfinishedUntilMs(file);
      const ending = unfinishedUntilMs === undefined ? "final" : "paused";
      const isFinished = async (): Promise<boolean> => {
        isDone = await patience.isFinished(file, from);
        return isDone;
      };
      try {
        for await (const piece of pieces(file, handle, from, { endOffset: until?.offset, ending, isFinished })) {
          position = piece.position;
          yield piece;
        }
      } catch (error) {
        if (!(error instanceof CutShortError && ending === "paused")) throw error;
      }
      // A line that is only half there has not been offered to `isFinished`.
      const isWhole = position.length === file.size && !position.context && !position.lacksLineEnd;
      yield lastPiece(file, { ...position, isDone }, isWhole ? undefined : unfinishedUntilMs, until);
    },

    chunkAt: ({ offset }) => Math.floor(offset / CHUNK_BYTES),

    async divide(file, handle, from) {
      if (from.lacksLineEnd) return undefined;
      const { plainStart } = await packingOf(bytesIn(file, handle), from.charset ?? format.charset);
      if (plainStart === undefined) return undefined;
      const length = file.size - plainStart;
      const separator = format.separatorOf
        ? format.separatorOf(await readRange(handle, Math.max(0, file.size - TAIL_BYTES), file.size))
        : Uint8Array.of(LINE_FEED);
      const startOf = async (index: number): Promise<Place | undefined> => {
        const offset = index * CHUNK_BYTES;
        const skipped = index === 0 ? 0 : await bytesPastSeparator(handle, separator, plainStart + offset, file.size);
        return skipped === undefined ? undefined : { rowGroup: 0, offset: offset + skipped };
      };
      return {
        count: Math.ceil(length / CHUNK_BYTES),
        startOf,
        async enter(position) {
          const before = { ...NO_DIGEST, length: position.offset };
          const digester = await digesterAt(contentsOf(bytesIn(file, handle), format), before.length, before);
          return { ...position, ...digester.digest };
        },
        splice(own, entered) {
          if (own.tail !== entered.tail) return undefined;
          return ({ offset, context, lacksLineEnd, ...digest }) => ({
            ...own,
            offset,
            context,
            lacksLineEnd,
            ...joinDigests(own, digest),
            isDone: false,
          });
        },
        async *between(position, index) {
          const endOffset = (await startOf(index))?.offset ?? Math.min(length, index * CHUNK_BYTES);
          const part = { ...file, size: plainStart + endOffset };
          yield* pieces(part, handle, position, { isTentative: true, ending: "paused", isFinished: async () => false });
        },
      };
    },
  };
}

/** Undefined if none ends nearby. */
async function bytesPastSeparator(
  handle: OpenObject,
  separator: Uint8Array,
  start: number,
  size: number,
): Promise<number | undefined> {
  for (let at = start; at < Math.min(size, start + CHUNK_BYTES / 2); at += PROBE_BYTES) {
    const { buffer, byteOffset, length } = await readRange(
      handle,
      at,
      Math.min(size, at + PROBE_BYTES + separator.length),
    );
    const found = Buffer.from(buffer, byteOffset, length).indexOf(separator);
    if (found >= 0) return at + found + separator.length - start;
  }
  return undefined;
}
