/** The columns of an upload, inferred as those of a file are. */

import { UserError } from "../../../core/errors.ts";
import type { InferredField, SampledFile } from "../../../core/formats/format/inference.ts";
import { inferFields } from "../../../core/formats/inference.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { STRING } from "../../../core/types/sql-type.ts";
import { copyInto } from "../stores/object-store.ts";
import { sampleText } from "./text-stream.ts";
import { decodeUpload, UPLOAD_NAME, uploadFormatOf } from "./upload.ts";

const ANY_COLUMN = { name: "value", type: STRING };

export interface SampledUpload {
  /** If it is shorter than `size`, its halves are the file's start and its end. */
  readonly body: Uint8Array;
  readonly size: number;
  readonly contentType: string;
}

/** Undefined if the ends of the file do not show them. */
export async function inferUpload(upload: SampledUpload, kernel: Kernel): Promise<InferredField[] | undefined> {
  const { body, size, contentType } = upload;
  const { name: format, written } = uploadFormatOf(contentType);
  const [middle, missing] = [body.length >> 1, size - body.length];
  let wantsMore = false;
  const read = async (start: number, end: number): Promise<Uint8Array> => {
    if (missing === 0 || end <= middle) return body.subarray(start, end);
    if (start >= middle + missing) return body.subarray(start - missing, end - missing);
    wantsMore = true;
    throw new Error("The middle of the file was not sent");
  };
  const fetch = async (start: number, end: number) => {
    const bytes = await read(start, end);
    return (target: Uint8Array) => copyInto(target, bytes);
  };
  const source = { name: UPLOAD_NAME, size, read, fetch };
  const file: SampledFile = { ...source, text: (bytes, charset) => sampleText(source, bytes, charset, kernel) };
  try {
    const fields = size > 0 ? await inferFields(format, new OptionReader(written), [file]) : [];
    if (fields.some(({ name }) => name === "")) {
      const advice = `Give the columns, and set '${format}.strict' to 'false' to leave it out.`;
      throw new UserError(`A field of ${UPLOAD_NAME} has an empty name, which no column can have. ${advice}`);
    }
    if (fields.length > 0) return fields;
    // Inference passes over what is malformed, and a reader says where that is.
    const whole = { body: await read(0, size), contentType, fields: [ANY_COLUMN], ...FIXED_SEMANTICS };
    for await (const _ of size > 0 ? decodeUpload(whole, kernel) : []) break;
    throw new UserError(`The columns cannot be inferred, as ${UPLOAD_NAME} holds no record. Is its format right?`);
  } catch (error) {
    if (wantsMore) return undefined;
    throw error;
  }
}
