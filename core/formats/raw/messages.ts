import { isUtf8 } from "node:buffer";
import type { Column } from "../../batch/batch.ts";
import { widthOf } from "../../types/physical.ts";
import { isString, type SqlType } from "../../types/sql-type.ts";
import type { DecoderInput, Spans } from "../format/decoder.ts";

/** Raw messages as one column. Undefined if any is unusual or wrong, and they must be read one by one. */
export function rawColumn(
  type: SqlType,
  input: DecoderInput,
  { starts, lengths }: Spans,
  isBigEndian: boolean,
): Column | undefined {
  const bytes = Buffer.from(input.kernel.wasm.memory.buffer, input.address, input.length);
  const width = widthOf(type);
  const isText = isString(type);
  const isReversed = width > 0 && isBigEndian;
  if (type.kind === "BOOLEAN" || lengths.some((length) => (width > 0 ? length !== width : length < 0))) {
    return undefined;
  }
  const offsets = new Int32Array(starts.length + 1);
  for (let row = 0; row < starts.length; row++) offsets[row + 1] = offsets[row] + lengths[row];
  const values = new Uint8Array(offsets[starts.length]);
  for (let row = 0; row < starts.length; row++) {
    const start = starts[row];
    // Half a character could be made whole by the message before.
    if (isText && (bytes[start] & 0xc0) === 0x80) return undefined;
    if (!isReversed) bytes.copy(values, offsets[row], start, start + lengths[row]);
    else for (let byte = 0; byte < width; byte++) values[offsets[row + 1] - 1 - byte] = bytes[start + byte];
  }
  if (isText && !isUtf8(values)) return undefined;
  return { type, length: starts.length, validity: null, values, offsets: width > 0 ? null : offsets };
}
