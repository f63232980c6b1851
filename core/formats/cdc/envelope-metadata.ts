/** What the envelope of a change says besides its rows, as metadata columns. */

import { type KernelField, kernelField } from "../../kernel/fields.ts";
import { nanosFromMs } from "../../types/calendar.ts";
import { arrayOf, mapOf, type SqlType, STRING, timestampLtz } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { DecodeError, type DecodeTarget } from "../format/decoder.ts";
import type { JsonRows } from "../json/records.ts";
import type { JsonNode } from "../json/tree.ts";
import { type JsonRules, memberOf, rowReader, textOf } from "../json/values.ts";
import { type ErrorHandler, nullInstead } from "../rows/parse-errors.ts";

interface EnvelopeMember {
  readonly type: SqlType;
  /** The names that lead to it from the message. */
  readonly path: readonly string[];
  /** Set for a time, which is a count of these units since 1970. */
  readonly unitMs?: number;
  /** Set if it names the database or the table that a row belongs to. */
  readonly isOrigin?: boolean;
}

export type EnvelopeMetadata = Readonly<Record<string, EnvelopeMember>>;

/** A byte that UTF-8 never has, so that no member of a row is taken for metadata. */
const NO_NAMES = Uint8Array.of(0xff, 0xff, 0xff);

export const textAt = (...path: string[]): EnvelopeMember => ({ type: STRING, path });
export const originAt = (...path: string[]): EnvelopeMember => ({ ...textAt(...path), isOrigin: true });
export const listAt = (...path: string[]): EnvelopeMember => ({ type: arrayOf(STRING), path });
export const mapAt = (valueType: SqlType, ...path: string[]): EnvelopeMember => ({
  type: mapOf(STRING, valueType),
  path,
});
export const millisAt = (...path: string[]): EnvelopeMember => ({ type: timestampLtz(3), path, unitMs: 1 });
export const secondsAt = (...path: string[]): EnvelopeMember => ({ ...millisAt(...path), unitMs: 1000 });

/** The same rows and columns, followed by the metadata that the target wants. A missing member is NULL. */
export function withMetadata(
  plain: { readonly columns: readonly KernelField[]; readonly rowsOf: JsonRows },
  metadata: EnvelopeMetadata,
  { metadata: keys = [] }: DecodeTarget,
  rules: JsonRules,
): typeof plain {
  if (keys.length === 0) return plain;
  const readers = keys.map((key) => memberReader(key, metadata[key], rules));
  return {
    columns: [
      ...plain.columns,
      ...keys.map((key) => ({ ...kernelField({ name: "", type: metadata[key].type }), names: NO_NAMES })),
    ],
    rowsOf(message, onError) {
      const rows = plain.rowsOf(message, onError);
      if (rows.length === 0) return rows;
      const values = readers.map((read) => read(message, onError));
      return rows.map(({ row, change }) => ({ row: [...row, ...values], change }));
    },
  };
}

function memberReader(
  name: string,
  { type, path, unitMs }: EnvelopeMember,
  rules: JsonRules,
): (message: JsonNode, onError: ErrorHandler) => Value {
  const readRow = rowReader([{ name, type }], rules);
  return (message, onError) => {
    const member = path.reduce<JsonNode | undefined>(memberOf, message);
    if (member === undefined) return null;
    const { offset } = member;
    if (!unitMs) return readRow({ kind: "object", members: new Map([[name, member]]), offset }, onError)[0];
    const ms = Number(textOf(member) || Number.NaN) * unitMs;
    if (Number.isSafeInteger(ms)) return nanosFromMs(ms);
    const problem = `"${path.join(".")}" is not a whole number, so it gives no '${name}'.`;
    return nullInstead(new DecodeError(problem, offset), onError);
  };
}
