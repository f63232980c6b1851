/** The body of a request that appends rows. */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { UserError } from "../../../core/errors.ts";
import { memorySource } from "../../../core/formats/format/byte-source.ts";
import type { RowFormat, UploadTypes } from "../../../core/formats/format/format.ts";
import { type CopyInput, decodeCopy } from "../../../core/formats/postgres/copy-input.ts";
import { FORMATS } from "../../../core/formats/registry.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { limit, pastLimit } from "../../../core/limits.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { copyInto } from "../stores/object-store.ts";
import { type Cursor, readText, START } from "./text-pieces.ts";

export interface Upload extends Semantics {
  readonly body: Uint8Array;
  /** A parameter is an option of the format, as in `text/csv; charset=windows-1252; date-order=DMY`. A COPY has no media type. */
  readonly contentType: string | CopyInput;
  readonly fields: readonly Field[];
}

interface Piece {
  readonly batch: Batch;
  readonly cursor?: Cursor;
}

export const UPLOAD_NAME = "the upload";
const UPLOAD_FORMATS = Object.entries(FORMATS).flatMap(([name, { create, upload }]) =>
  upload ? { name, create, ...upload } : [],
);
export const UPLOAD_MEDIA_TYPES = UPLOAD_FORMATS.flatMap(({ mediaTypes }) => mediaTypes);

export async function* decodeUpload(upload: Upload, kernel: Kernel): AsyncGenerator<Batch> {
  const { body, contentType, fields } = upload;
  if (typeof contentType !== "string") {
    const batches = decodeCopy(body, contentType, fields, kernel, semanticsOf(upload));
    return yield* withinLimit(batches.map((batch) => ({ batch })));
  }
  const { create, options } = uploadFormatOf(contentType);
  const format = create(options, fields);
  options.refuseUnknown("the content type");
  if (format.kind === "row") return yield* withinLimit(textPieces(upload, format, kernel));
  const file = await format.open(memorySource(UPLOAD_NAME, body));
  yield* withinLimit(file.read(fields, { kernel, ...semanticsOf(upload) }));
}

/** The format that a content type names, and its options, which `written` has under their full names. */
export function uploadFormatOf(contentType: string) {
  const mediaType = contentType.split(";")[0].trim().toLowerCase();
  const found = UPLOAD_FORMATS.find(({ pattern }) => pattern.test(mediaType));
  if (found === undefined) {
    const types = `${UPLOAD_MEDIA_TYPES.slice(0, -1).join(", ")} or ${UPLOAD_MEDIA_TYPES.at(-1)}`;
    throw new UserError(`Rows cannot be read from the content type '${mediaType}'. Send ${types}.`);
  }
  const written = optionsOf(contentType, `${found.name}.`, found);
  return { ...found, written, options: new OptionReader(written).under(`${found.name}.`) };
}

/** A small body may stand for any amount of text, or of rows. */
async function* withinLimit(pieces: AsyncIterable<Piece> | Iterable<Piece>): AsyncGenerator<Batch> {
  let rowBytes = 0;
  for await (const { batch, cursor } of pieces) {
    rowBytes += byteSize(batch);
    if (Math.max(rowBytes, cursor?.offset ?? 0) > limit("decompressed-size")) {
      throw pastLimit("decompressed-size", "The upload is too large once it is unpacked", "Send it in parts.");
    }
    if (batch.length > 0) yield batch;
  }
}

function textPieces(upload: Upload, format: RowFormat, kernel: Kernel): AsyncIterable<Piece> {
  const { body, fields } = upload;
  return readText({
    source: {
      name: UPLOAD_NAME,
      size: body.length,
      fetch: async (start, end) => (target) => copyInto(target, body.subarray(start, end)),
    },
    charset: format.charset,
    decode: format.decoder({ columns: fields.map((_, index) => index), key: [], ...semanticsOf(upload) }),
    kernel,
    cursor: START,
    ending: "final",
    isFinished: async () => true,
  });
}

function optionsOf(contentType: string, prefix: string, { optionValue }: UploadTypes): Record<string, string> {
  const options: Record<string, string> = {};
  for (const [, key, quoted, plain] of contentType.matchAll(/;\s*([^\s=;]+)=(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g)) {
    const name = key.toLowerCase().slice(key.toLowerCase().startsWith(prefix) ? prefix.length : 0);
    if (name === "ignore-parse-errors") {
      throw new UserError("An upload appends all its rows or none, so it does not take 'ignore-parse-errors'.");
    }
    const value = quoted?.replace(/\\(["\\])/g, "$1") ?? plain.trim();
    options[prefix + name] = optionValue?.(name, value) ?? value;
  }
  return options;
}
