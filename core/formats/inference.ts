/** The columns that samples of text show. */
import { isUtf8 } from "node:buffer";
import { UserError } from "../errors.ts";
import { limit, pastLimit } from "../limits.ts";
import { arrayOf, BOOLEAN, type Field, rowOf, type SqlType, STRING } from "../types/sql-type.ts";
import { positionalName } from "./csv/header.ts";
import { csvColumns, csvType } from "./csv/inference.ts";
import { csvOptionsOf } from "./csv/options.ts";
import { charsetAdvice } from "./format/charset.ts";
import { DecodeError } from "./format/format.ts";
import { byColumnName } from "./format/names.ts";
import type { OptionReader } from "./format/option-reader.ts";
import { type Spelling, spellingOf } from "./format/spelling.ts";
import { type Json, parseJson, skipSpace } from "./json/parser.ts";
import { type InferredField, inferredField, numberType, type Sample, timeType } from "./text/inferred-types.ts";

/** What a table that declares no columns is given. */
export interface Inferred {
  readonly fields: readonly Field[];
  /** What the files were found to be, and that nothing may be dropped from later ones. The user's own options win. */
  readonly options: Readonly<Record<string, string>>;
}

/** Gives a file's start as text: at least so many bytes of it, or all that there are. */
export type Sampler = (bytes: number) => Promise<Sample>;

export const NOTHING_INFERRED: Inferred = { fields: [], options: {} };
/** The options that inference may set. */
export const INFERRED_OPTION = /^(?:\w+\.strict|csv\.header)$/;

/** From all files together. */
const SAMPLED_BYTES = 2 << 20;
const [OPEN_BRACKET, COMMA, LINE_FEED] = Buffer.from("[,\n");

/** `stored` are the columns that were inferred from inside the files, and `own` the options that the user wrote. */
export function inferredOptions(stored: readonly Field[], own: Inferred["options"]): Inferred["options"] {
  const hasHeader = own.format === "csv" && stored.some(({ name }, index) => name !== positionalName(index));
  return {
    ...(hasHeader && !("csv.ignore-first-line" in own) && { "csv.header": "true" }),
    [`${own.format}.strict`]: "true",
  };
}

export async function inferText(
  format: string,
  options: OptionReader,
  files: readonly Sampler[],
): Promise<InferredField[]> {
  if (format === "json") {
    const records = await readSamples(files, options, (sample) => {
      const found = jsonRecordsOf(sample);
      return found.length > 0 ? found : undefined;
    });
    const spelling = spellingOf(options);
    return Array.from(membersByName(records.flat()), ([name, values]) => {
      const texts = values.flatMap((value) => (value.kind !== "null" && "text" in value ? value.text : []));
      return inferredField(name, jsonType(values, spelling), texts, spelling);
    });
  }
  if (format !== "csv") {
    throw new UserError(
      `The columns of the format '${format}' cannot be inferred, as those of json, csv and parquet can.`,
    );
  }
  const csv = csvOptionsOf(options);
  const tables = await readSamples(files, options, (sample) => csvColumns(sample, csv));
  return Array.from(byColumnName(tables), ([name, parts]) => {
    const texts = parts.flatMap((part) => part.texts);
    return inferredField(name, csvType({ name, texts }, csv), texts, csv.spelling);
  });
}

/** A sample grows until `read` finds a record in it, as a whole file may be one. */
async function readSamples<T>(
  files: readonly Sampler[],
  options: OptionReader,
  read: (sample: Sample) => T | undefined,
): Promise<T[]> {
  const found: T[] = [];
  for (const sampleOf of files) {
    for (let bytes = Math.ceil(SAMPLED_BYTES / files.length); ; bytes *= 4) {
      const sample = await sampleOf(bytes);
      if (!options.boolean("ignore-parse-errors")) checkSample(sample, options.fullName("charset"));
      const result = read(sample);
      if (result !== undefined) found.push(result);
      if (result !== undefined || sample.isWhole) break;
      if (bytes > limit("line-size")) throw pastLimit("line-size", `The first record of ${sample.name} does not end`);
    }
  }
  return found;
}

function checkSample({ name, text, isWhole }: Sample, charsetOption: string): void {
  if (isUtf8(isWhole ? text : text.subarray(0, text.lastIndexOf(LINE_FEED) + 1))) return;
  throw new UserError(`Cannot read ${name}: it is not UTF-8. ${charsetAdvice(charsetOption)}`);
}

/** What is malformed is passed over: reading the table will report it, with its place. */
function jsonRecordsOf({ text }: Sample): Json[] {
  const records: Json[] = [];
  for (let at = skipSpace(text, 0); at < text.length; at = skipSpace(text, at)) {
    try {
      // The array that holds the records may end beyond the sample.
      const record = text[at] === OPEN_BRACKET || text[at] === COMMA ? undefined : parseJson(text, at);
      if (record) records.push(record.value);
      at = record?.end ?? at + 1;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      const lineEnd = error.offset < text.length ? text.indexOf(LINE_FEED, at) : -1;
      at = lineEnd < 0 ? text.length : lineEnd + 1;
    }
  }
  return records;
}

function membersByName(objects: readonly Json[]): Map<string, Json[]> {
  const byName = new Map<string, Json[]>();
  for (const object of objects) {
    for (const [name, value] of object.kind === "object" ? object.members : [])
      byName.getOrInsert(name, []).push(value);
  }
  return byName;
}

/** Values of several kinds are read as their text. */
function jsonType(all: readonly Json[], spelling: Spelling): SqlType {
  const values = all.filter(({ kind }) => kind !== "null");
  const kind = values[0]?.kind;
  if (!kind || values.some((value) => value.kind !== kind)) return STRING;
  if (kind === "boolean") return BOOLEAN;
  if (kind === "array") {
    return arrayOf(
      jsonType(
        values.flatMap((value) => (value.kind === kind ? value.items : [])),
        spelling,
      ),
    );
  }
  if (kind === "object") {
    const fields = Array.from(membersByName(values), ([name, members]) => ({
      name,
      type: jsonType(members, spelling),
    }));
    return fields.length > 0 ? rowOf(fields) : STRING;
  }
  const texts = [...new Set(values.flatMap((value) => ("text" in value ? value.text : [])))];
  return (
    (kind === "number" ? numberType(texts, { ...spelling, decimalSeparator: undefined }) : timeType(texts, spelling)) ??
    STRING
  );
}
