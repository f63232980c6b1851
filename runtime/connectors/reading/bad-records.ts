/** What every reader makes of a record that it cannot decode: a text to keep, and an error that says which record it is. */

import { isUtf8 } from "node:buffer";
import type { Fault } from "../../../core/formats/format/decoder.ts";
import { BadRecordError, type RecordMark } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import type { SkippedRecord } from "../connector/source.ts";

const CONTROL = /[^\t\n\r -~\u0080-\uffff]/;
const UNPRINTABLE = /[^ -[\]-~]/g;

export function skippedRecord(
  { message, isNulled }: Pick<Fault, "message" | "isNulled">,
  place: string,
  bytes: Uint8Array | null,
): SkippedRecord {
  return { kind: isNulled ? "NULLED" : "SKIPPED", place, cause: message, text: bytes && recordText(bytes) };
}

/** Text stays as it is. In anything else, each backslash and each byte that is not printable ASCII becomes `\xNN`. */
export function recordText(bytes: Uint8Array): string {
  let end = Math.min(bytes.length, LIMITS.keptRecordBytes);
  // A cut must not fall inside a character.
  for (let back = 0; back < 3 && (bytes[end] & 0xc0) === 0x80; back++) end--;
  const kept = Buffer.from(bytes.buffer, bytes.byteOffset, end);
  const text = isUtf8(kept) ? kept.toString() : undefined;
  const shown = text === undefined || CONTROL.test(text) ? kept.toString("latin1").replace(UNPRINTABLE, escaped) : text;
  return end < bytes.length ? `${shown}… (${bytes.length} bytes in all)` : shown;
}

function escaped(byte: string): string {
  return `\\x${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
}

export function markOf(split: string, offset: number, bytes: Uint8Array): RecordMark {
  return { split, offset, length: bytes.length, digest: Bun.hash.xxHash3(bytes).toString(16) };
}

export function badRecordError(message: string, relation: string, mark: RecordMark): BadRecordError {
  return Object.assign(new BadRecordError(message), { record: { ...mark, relation } });
}

export function textBytesOf(records: readonly SkippedRecord[]): number {
  return records.reduce(
    (bytes, { place, cause, text }) => bytes + place.length + cause.length + (text?.length ?? 0),
    0,
  );
}
