/** A format of JSON changes whose rows are written as in `json`, so that only its envelope is its own. */

import { kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import type { FormatDefinition } from "../format/format.ts";
import { type Envelopes, jsonEncoder } from "../json/encoder.ts";
import { jsonOptionsOf } from "../json/json.ts";
import { type JsonRows, jsonRecords } from "../json/records.ts";
import type { JsonObject } from "../json/tree.ts";
import { asObject, rowReader } from "../json/values.ts";
import type { Change, ChangedRow } from "../rows/table.ts";
import { changelogDecoder, readChange } from "./changelog.ts";
import { type EnvelopeMetadata, withMetadata } from "./envelope-metadata.ts";

type ChangeReader = (
  message: JsonObject,
  read: (row: JsonObject, change: Change) => ChangedRow[],
) => readonly ChangedRow[];

export function jsonChangelog(create: FormatDefinition["create"]): FormatDefinition {
  return { create, extension: "json", isPositional: false, inference: null, upload: null };
}

export function jsonChanges(
  envelopes: Envelopes,
  metadata: EnvelopeMetadata,
  readerFor: (options: OptionReader) => ChangeReader,
): FormatDefinition {
  return jsonChangelog((options, fields) => {
    const { textOptions, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
    const readChanges = readerFor(options);
    return {
      kind: "row",
      isChangelog: true,
      charset,
      metadata,
      encoder: (framing) => jsonEncoder(fields, writing, framing, envelopes),
      decoder(target) {
        const read = target.columns.map((index) => fields[index]);
        const rules = { ...semanticsOf(target), textOptions, failsOnMissingField: false };
        const readRow = rowReader(read, rules, fields);
        const rowsOf: JsonRows = (record, onError) => {
          if (record.kind === "null") return [];
          return readChanges(asObject(record, "the message", record.offset), (json, change) =>
            readChange(change, (how) => readRow(json, how), onError, target),
          );
        };
        const columns = read.map((field) => kernelField(field));
        const whole = withMetadata({ columns, rowsOf }, metadata, target, rules);
        const nextRecord = jsonRecords(whole.rowsOf, options.fullName("charset"));
        return changelogDecoder({ columns: whole.columns, ignoresErrors, nextRecord }, target);
      },
    };
  });
}
