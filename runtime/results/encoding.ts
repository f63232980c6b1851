/** Turns rows into the bytes that a client gets. It is a pure function of plain data, so any thread can do it. */
import { isUtf8 } from "node:buffer";
import { type Batch, byteCountOf } from "../../core/batch/batch.ts";
import { concatBatches } from "../../core/batch/reshape.ts";
import { encodeParquetFile } from "../../core/formats/parquet/parquet.ts";
import { type RowLayout, rowMessageEncoder } from "../../core/formats/postgres/row-messages.ts";
import type { TextStyle } from "../../core/formats/postgres/text-writer.ts";
import { type Envelope, type Template, templateEncoder } from "../../core/formats/text/assemble.ts";
import type { Kernel } from "../../core/kernel/kernel.ts";
import { type Field, isNested } from "../../core/types/sql-type.ts";
import { newKernel } from "../system/wasm-modules.ts";
import { cellJson, printedCellOf } from "./cells.ts";
import { type FlinkLayout, flinkTemplate } from "./flink-wire.ts";
import { type TextForm, textTemplate } from "./page-text.ts";

export type Encoding =
  | { readonly kind: "text"; readonly form: TextForm }
  /** A whole IPC stream. */
  | { readonly kind: "arrow" }
  /** A whole file. */
  | { readonly kind: "parquet" }
  | ({ readonly kind: "flink" } & FlinkLayout)
  | { readonly kind: "postgres"; readonly layout: RowLayout };

export interface EncodingRequest {
  readonly encoding: Encoding;
  readonly fields: readonly Field[];
  readonly timeZone: string;
  /** Only Arrow and Parquet take none. */
  readonly batches: readonly Batch[];
}

export type Encode = (request: EncodingRequest) => Promise<Uint8Array>;

/** So much is not worth the way to another thread and back. It takes a millisecond if the kernel has no form for it. */
const SMALL_BYTES = 32 << 10;
/** A kernel whose memory has grown past this is dropped, since that never shrinks. */
const KEPT_KERNEL_BYTES = 32 << 20;

let keptKernel: Kernel | undefined;

export const encodeHere: Encode = async ({ encoding, fields, timeZone, batches }) => {
  switch (encoding.kind) {
    case "text": {
      const template = textTemplate(encoding.form, fields, timeZone);
      return encoding.form === "json rows" ? listOf(template, batches) : textOf(template, batches);
    }
    case "arrow":
      return (await import("../../core/formats/arrow/arrow.ts")).encodeArrowStream(fields, batches);
    case "parquet":
      return withKernel((kernel) => encodeParquetFile(kernel, fields, batches));
    case "flink":
      return listOf(flinkTemplate(encoding, fields, timeZone), batches);
    case "postgres": {
      const encode = rowMessageEncoder(encoding.layout, fields, postgresStyle(timeZone));
      return withKernel((kernel) => encode(concatBatches(batches), kernel).values);
    }
  }
};

export function postgresStyle(timeZone: string): TextStyle {
  return {
    timeZone,
    jsonWriter(type) {
      const cell = printedCellOf(type, timeZone);
      return (value) => cellJson(cell(value));
    },
  };
}

/** The records with commas between them. */
function listOf(template: Template, batches: readonly Batch[]): Uint8Array {
  const [opening, closing] = template.insert;
  const envelope: Envelope = [opening, `${closing},`];
  return textOf({ ...template, insert: envelope, delete: envelope }, batches).subarray(0, -1);
}

function textOf(template: Template, batches: readonly Batch[]): Uint8Array {
  const { values } = withKernel((kernel) => templateEncoder(template)(concatBatches(batches), kernel));
  // A string may hold any bytes, and a client must get UTF-8.
  return isUtf8(values) ? values : Buffer.from(Buffer.from(values).toString());
}

function withKernel<T>(work: (kernel: Kernel) => T): T {
  const kernel = keptKernel ?? newKernel().withoutStateLimit();
  try {
    return work(kernel);
  } finally {
    keptKernel = kernel.memoryBytes > KEPT_KERNEL_BYTES ? undefined : kernel;
  }
}

/** Leaves all but small requests to another thread. */
export function encodingLargeWith(elsewhere: Encode): Encode {
  return (request) => {
    const { encoding, fields, batches } = request;
    // Flat columns are Arrow's arrays already, so encoding them costs no more than sending them off would.
    const isCopy = encoding.kind === "arrow" && !fields.some(({ type }) => isNested(type));
    return isCopy || byteCountOf(batches) <= SMALL_BYTES ? encodeHere(request) : elsewhere(request);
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
