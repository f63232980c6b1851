/** The columns that the first records of JSON files show. */
import { arrayOf, BOOLEAN, rowOf, type SqlType, STRING } from "../../types/sql-type.ts";
import { LINE_FEED } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import type { Inference, Sample } from "../format/inference.ts";
import { inferredField, numberType, timeType } from "../text/inferred-types.ts";
import { type TextOptions, textOptionsOf } from "../text/options.ts";
import { readSamples } from "../text/samples.ts";
import { type JsonNode, parseTree, skipSpace } from "./tree.ts";

const [OPEN_BRACKET, COMMA] = Buffer.from("[,");

export const jsonInference: Inference = {
  async columns(files, options) {
    const records = await readSamples(files, options, jsonRecordsOf);
    const textOptions = textOptionsOf(options);
    return Array.from(membersByName(records.flat()), ([name, values]) => {
      const texts = values.flatMap((value) => (value.kind !== "null" && "text" in value ? value.text : []));
      return inferredField(name, jsonType(values, textOptions), texts, textOptions);
    });
  },
};

/** What is malformed is passed over: reading the table will report it, with its place. */
function jsonRecordsOf({ text }: Sample): JsonNode[] | undefined {
  const records: JsonNode[] = [];
  for (let at = skipSpace(text, 0); at < text.length; at = skipSpace(text, at)) {
    try {
      // The array that holds the records may end beyond the sample.
      const record = text[at] === OPEN_BRACKET || text[at] === COMMA ? undefined : parseTree(text, at);
      if (record) records.push(record.value);
      at = record?.end ?? at + 1;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      const lineEnd = error.offset < text.length ? text.indexOf(LINE_FEED, at) : -1;
      at = lineEnd < 0 ? text.length : lineEnd + 1;
    }
  }
  return records.length > 0 ? records : undefined;
}

function membersByName(objects: readonly JsonNode[]): Map<string, JsonNode[]> {
  const byName = new Map<string, JsonNode[]>();
  for (const object of objects) {
    for (const [name, value] of object.kind === "object" ? object.members : [])
      byName.getOrInsert(name, []).push(value);
  }
  return byName;
}

/** Values of several kinds are read as their text. */
function jsonType(all: readonly JsonNode[], textOptions: TextOptions): SqlType {
  const values = all.filter(({ kind }) => kind !== "null");
  const kind = values[0]?.kind;
  if (!kind || values.some((value) => value.kind !== kind)) return STRING;
  if (kind === "boolean") return BOOLEAN;
  if (kind === "array") {
    return arrayOf(
      jsonType(
        values.flatMap((value) => (value.kind === kind ? value.items : [])),
        textOptions,
      ),
    );
  }
  if (kind === "object") {
    const fields = Array.from(membersByName(values), ([name, members]) => ({
      name,
      type: jsonType(members, textOptions),
    }));
    return fields.length > 0 ? rowOf(fields) : STRING;
  }
  const texts = [...new Set(values.flatMap((value) => ("text" in value ? value.text : [])))];
  return (
    (kind === "number"
      ? numberType(texts, { ...textOptions, decimalSeparator: undefined })
      : timeType(texts, textOptions)) ?? STRING
  );
}
