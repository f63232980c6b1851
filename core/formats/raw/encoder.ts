/** The one column's own bytes. */

import { type Column, isValid } from "../../batch/batch.ts";
import { UserError } from "../../errors.ts";
import { widthOf } from "../../types/physical.ts";
import { BYTES, type Field, isString, quoteName } from "../../types/sql-type.ts";
import { LINE_FEED } from "../format/charset.ts";
import { type Encoder, type Framing, recordEnd } from "../format/encoder.ts";
import { ByteFlag, type Envelope, escapingOf, templateEncoder } from "../text/assemble.ts";
import { inCharset } from "../text/charset-encoder.ts";

export interface RawOptions {
  readonly charset: string | undefined;
  readonly isBigEndian: boolean;
}

const ONE_LINE = escapingOf({
  quote: 0,
  bareLengths: [0, 2 ** 31 - 1],
  ruleOf: (byte) => (byte === LINE_FEED ? { flags: ByteFlag.Refused } : {}),
});

export function rawEncoder({ name, type }: Field, { charset, isBigEndian }: RawOptions, framing: Framing): Encoder {
  const unfit = (what: string): UserError =>
    new UserError(
      `A raw file has one value in each line, so it cannot hold ${what}, in the column ${quoteName(name)}.`,
    );
  const envelope: Envelope = ["", recordEnd(framing)];
  const encodeLines = templateEncoder({
    insert: envelope,
    delete: envelope,
    separator: "",
    parts: [
      {
        label: "",
        nullText: "",
        escaping: widthOf(type) === 0 ? ONE_LINE : null,
        putText: (kernel, column) => kernel.putColumns([bytesOf(column, isBigEndian)]),
        refusal: () => unfit("one with a line feed"),
      },
    ],
  });
  const encode: Encoder = (batch, kernel) => {
    const [column] = batch.columns;
    if (framing === "message") return bytesOf(column, isBigEndian);
    for (let row = 0; row < column.length; row++) if (!isValid(column, row)) throw unfit("NULL");
    return encodeLines(batch, kernel);
  };
  return inCharset(encode, isString(type) ? charset : undefined);
}

function bytesOf(column: Column, isBigEndian: boolean): Column {
  const width = widthOf(column.type);
  if (width === 0) return { ...column, type: BYTES };
  const own = column.values.subarray(0, column.length * width);
  // A width is a power of two, so this reverses each value.
  const values = isBigEndian ? own.map((_, index) => own[index ^ (width - 1)]) : own;
  const offsets = new Int32Array(column.length + 1).map((_, row) => row * width);
  return { ...column, type: BYTES, values, offsets };
}
