/** Turns rows into the bytes that a client gets. It is a pure function of plain data, so any thread can do it. */
import { type Batch, byteSize } from "../../core/batch/batch.ts";
import { concatBatches } from "../../core/batch/reshape.ts";
import type { Field } from "../../core/types/sql-type.ts";
import { cellsOf, columnsOf } from "./cells.ts";
import { type FlinkLayout, flinkData } from "./flink-wire.ts";
import { pageText, type TextForm } from "./page-text.ts";

export type Encoding =
  | { readonly kind: "text"; readonly form: TextForm }
  /** A whole IPC stream. */
  | { readonly kind: "arrow" }
  | ({ readonly kind: "flink" } & FlinkLayout);

export interface EncodingRequest {
  readonly encoding: Encoding;
  readonly fields: readonly Field[];
  readonly timeZone: string;
  /** Only Arrow takes none. */
  readonly batches: readonly Batch[];
}

export type Encode = (request: EncodingRequest) => Promise<Uint8Array>;

/** So much takes about a millisecond, which is not worth the way to another thread and back. */
const SMALL_BYTES = 32 << 10;

export const encodeHere: Encode = async ({ encoding, fields, timeZone, batches }) => {
  switch (encoding.kind) {
    case "text": {
      const page = cellsOf(fields, timeZone, concatBatches(batches));
      return Buffer.from(pageText({ form: encoding.form, columns: columnsOf(fields) }, page));
    }
    case "arrow":
      return (await import("../../core/formats/arrow/arrow.ts")).encodeArrowStream(fields, batches);
    case "flink":
      return Buffer.from(flinkData(encoding, fields, timeZone, concatBatches(batches)));
  }
};

/** Leaves all but small requests to another thread. */
export function encodingLargeWith(elsewhere: Encode): Encode {
  return (request) => {
    const bytes = request.batches.reduce((sum, batch) => sum + byteSize(batch), 0);
    return bytes > SMALL_BYTES ? elsewhere(request) : encodeHere(request);
  };
}

/**
 * For readers that are given the same batches, with the same fields and zone. A batch's text is made once, and is
 * kept for as long as the batch is.
 */
export function sharingText(encode: Encode): Encode {
  const texts = new WeakMap<Batch, Map<TextForm, Promise<Uint8Array>>>();
  return (request) => {
    const { encoding, batches } = request;
    if (encoding.kind !== "text" || batches.length !== 1) return encode(request);
    const forms = texts.getOrInsertComputed(batches[0], () => new Map());
    return forms.getOrInsertComputed(encoding.form, () =>
      encode(request).catch((error: unknown) => {
        forms.delete(encoding.form);
        throw error;
      }),
    );
  };
}
