/** The `maxwell-json` format: `{"type": "insert" | "update" | "delete", "data": row, "old": changed columns}`. */

import { changelogDecoder, unknownOperation, withOldValues } from "./changelog.ts";
import { type EnvelopeMetadata, listAt, secondsAt, textAt, withMetadata } from "./envelope-metadata.ts";
import type { FormatDefinition } from "./format.ts";
import { jsonOptionsOf } from "./json.ts";
import { type Envelopes, jsonEncoder } from "./json-encoder.ts";
import { type JsonRows, jsonRecords } from "./json-records.ts";
import { asObject, memberOf, rowReader, textOf } from "./json-values.ts";
import { kernelField } from "./kernel-fields.ts";
import { Change } from "./records.ts";

/** They mark the ends of a table's first load, and hold no row. */
const MARKERS = ["bootstrap-start", "bootstrap-complete"];

const ENVELOPES: Envelopes = { insert: ['{"data":', ',"type":"insert"}'], delete: ['{"data":', ',"type":"delete"}'] };

const METADATA: EnvelopeMetadata = {
  database: textAt("database"),
  table: textAt("table"),
  "primary-key-columns": listAt("primary_key_columns"),
  "ingestion-timestamp": secondsAt("ts"),
};

export const maxwellJson: FormatDefinition = (options, fields) => {
  const { spelling, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
  return {
    isChangelog: true,
    charset,
    metadata: METADATA,
    encoder: (framing) => jsonEncoder(fields, writing, framing, ENVELOPES),
    decoder(target) {
      const read = target.columns.map((index) => fields[index]);
      const rules = { spelling, timeZone: target.timeZone, failsOnMissingField: false };
      const readRow = rowReader(read, rules);
      const rowsOf: JsonRows = (record, isLenient) => {
        if (record.kind === "null") return [];
        const message = asObject(record, "the message", record.offset);
        const type = textOf(memberOf(message, "type")) ?? "";
        if (MARKERS.includes(type)) return [];
        if (!["insert", "bootstrap-insert", "update", "delete"].includes(type)) {
          throw unknownOperation(message, "type", "insert, update and delete");
        }
        const data = asObject(message.members.get("data"), '"data"', message.offset);
        const changed = { row: readRow(data, isLenient), change: type === "delete" ? Change.Delete : Change.Insert };
        if (type !== "update") return [changed];
        const old = readRow(withOldValues(data, memberOf(message, "old")), isLenient);
        return [{ row: old, change: Change.UpdateBefore }, changed];
      };
      const columns = read.map((field) => kernelField(field, () => 0));
      const whole = withMetadata({ columns, rowsOf }, METADATA, target, rules);
      const nextRecord = jsonRecords(whole.rowsOf, options.fullName("charset"));
      return changelogDecoder({ columns: whole.columns, ignoresErrors, nextRecord }, target);
    },
  };
};
