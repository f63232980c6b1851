/** The body of a request that appends rows. */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { UserError } from "../../../core/errors.ts";
import { decodeArrowStream } from "../../../core/formats/arrow/arrow.ts";
import { loadCodecs } from "../../../core/formats/format/codecs.ts";
import { OptionReader } from "../../../core/formats/format/option-reader.ts";
import { formatNamed } from "../../../core/formats/registry.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { limit, pastLimit } from "../../../core/limits.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { readParquet } from "../../parquet/reader.ts";
import { type Cursor, readText, START } from "./text-pieces.ts";
import { copyInto } from "./text-stream.ts";

export interface Upload extends Semantics {
  readonly body: Uint8Array;
  /** A parameter is an option of the format, as in `text/csv; charset=windows-1252; date-order=DMY`. */
  readonly contentType: string;
  readonly fields: readonly Field[];
}

interface Piece {
  readonly batch: Batch;
  readonly cursor?: Cursor;
}

const NAME = "the upload";
const FORMATS: readonly (readonly [format: string, types: RegExp])[] = [
  ["json", /^(?:application|text)\/(?:x-)?(?:json|ndjson|jsonl|jsonlines|json-lines)$/],
  ["csv", /^(?:application|text)\/(?:csv|tab-separated-values)$/],
  ["arrow", /^application\/vnd\.apache\.arrow\.(?:stream|file)$/],
  ["parquet", /^application\/(?:vnd\.apache\.|x-)?parquet$/],
];

export async function decodeUpload(upload: Upload, kernel: Kernel): Promise<Batch[]> {
  const { body, contentType, fields } = upload;
  const mediaType = contentType.split(";")[0].trim().toLowerCase();
  const format = FORMATS.find(([, types]) => types.test(mediaType))?.[0];
  if (format === undefined) {
    throw new UserError(
      `Rows cannot be read from the content type '${mediaType}'. Send application/x-ndjson, application/json, ` +
        "text/csv, application/vnd.apache.arrow.stream or application/vnd.apache.parquet.",
    );
  }
  if (format === "json" || format === "csv") return gather(textPieces(upload, format, kernel));
  const options = new OptionReader(parametersOf(contentType, format)).under(`${format}.`);
  const strictOption = options.boolean("strict") ? options.fullName("strict") : undefined;
  const context = { kernel, ...semanticsOf(upload), name: NAME, table: { fields, strictOption } };
  if (format === "arrow") {
    await loadCodecs();
    return gather(Iterator.from(decodeArrowStream(body, fields, context)).map((batch) => ({ batch })));
  }
  return gather(readParquet(new Blob([body as Uint8Array<ArrayBuffer>]), fields, context));
}

/** A small body may stand for any amount of text, or of rows. */
async function gather(pieces: AsyncIterable<Piece> | Iterable<Piece>): Promise<Batch[]> {
  const batches: Batch[] = [];
  let rowBytes = 0;
  for await (const { batch, cursor } of pieces) {
    rowBytes += byteSize(batch);
    if (Math.max(rowBytes, cursor?.offset ?? 0) > limit("decompressed-size")) {
      throw pastLimit("decompressed-size", "The upload is too large once it is unpacked", "Send it in parts.");
    }
    if (batch.length > 0) batches.push(batch);
  }
  return batches;
}

function textPieces(upload: Upload, name: string, kernel: Kernel): AsyncIterable<Piece> {
  const { body, fields } = upload;
  const options = new OptionReader(parametersOf(upload.contentType, name));
  const format = formatNamed(name, options, fields);
  options.refuseUnknown("the content type");
  return readText({
    source: { name: NAME, size: body.length, read: (target, position) => copyInto(target, body.subarray(position)) },
    charset: format.charset,
    decode: format.decoder({ columns: fields.map((_, index) => index), key: [], ...semanticsOf(upload) }),
    kernel,
    cursor: START,
    ending: "final",
    isFinished: async () => true,
  });
}

function parametersOf(contentType: string, format: string): Record<string, string> {
  const options: Record<string, string> = {};
  for (const [, name, quoted, plain] of contentType.matchAll(/;\s*([^\s=;]+)=(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g)) {
    const key = name.toLowerCase();
    options[key.startsWith(`${format}.`) ? key : `${format}.${key}`] =
      quoted?.replace(/\\(["\\])/g, "$1") ?? plain.trim();
  }
  if (options[`${format}.ignore-parse-errors`] !== undefined) {
    throw new UserError("An upload appends all its rows or none, so it does not take 'ignore-parse-errors'.");
  }
  // RFC 4180's words.
  const header = options["csv.header"];
  if (header === "present" || header === "absent") options["csv.header"] = String(header === "present");
  return options;
}
