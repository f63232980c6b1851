/** The `canal-json` format: `{"type": "INSERT" | "UPDATE" | "DELETE", "data": [row…], "old": [changed columns…]}`. */
import { INT } from "../types/sql-type.ts";
import { changelogDecoder, unknownOperation, withOldValues } from "./changelog.ts";
import { type EnvelopeMetadata, listAt, mapAt, millisAt, textAt, withMetadata } from "./envelope-metadata.ts";
import { DecodeError, type FormatDefinition } from "./format.ts";
import { jsonOptionsOf } from "./json.ts";
import { type Envelopes, jsonEncoder } from "./json-encoder.ts";
import { type JsonRows, jsonRecords } from "./json-records.ts";
import { asObject, memberOf, rowReader, textOf } from "./json-values.ts";
import { kernelField } from "./kernel-fields.ts";
import { Change } from "./records.ts";

const ENVELOPES: Envelopes = {
  insert: ['{"data":[', '],"type":"INSERT"}'],
  delete: ['{"data":[', '],"type":"DELETE"}'],
};

const METADATA: EnvelopeMetadata = {
  database: textAt("database"),
  table: textAt("table"),
  "sql-type": mapAt(INT, "sqlType"),
  "pk-names": listAt("pkNames"),
  "ingestion-timestamp": millisAt("ts"),
  "event-timestamp": millisAt("es"),
};

export const canalJson: FormatDefinition = (options, fields) => {
  const { spelling, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
  const filters = ["database", "table"].map((member) => ({ member, pattern: options.pattern(`${member}.include`) }));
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
        const member = (name: string): string => textOf(memberOf(message, name)) ?? "";
        if (filters.some((filter) => filter.pattern && !filter.pattern.matches(member(filter.member)))) return [];
        const type = member("type");
        if (type === "CREATE" || (member("isDdl") === "true" && type !== "TRUNCATE")) return [];
        if (type !== "INSERT" && type !== "UPDATE" && type !== "DELETE") {
          throw unknownOperation(message, "type", "INSERT, UPDATE and DELETE");
        }
        const [data, old] = [memberOf(message, "data"), memberOf(message, "old")];
        if (data?.kind !== "array") throw new DecodeError('"data" is not an array of rows.', (data ?? message).offset);
        return data.items.flatMap((item, index) => {
          const row = asObject(item, 'a row of "data"', item.offset);
          const changed = { row: readRow(row, isLenient), change: type === "DELETE" ? Change.Delete : Change.Insert };
          if (type !== "UPDATE") return [changed];
          const before = withOldValues(row, old?.kind === "array" ? old.items[index] : undefined);
          return [{ row: readRow(before, isLenient), change: Change.UpdateBefore }, changed];
        });
      };
      const columns = read.map((field) => kernelField(field, () => 0));
      const whole = withMetadata({ columns, rowsOf }, METADATA, target, rules);
      const nextRecord = jsonRecords(whole.rowsOf, options.fullName("charset"));
      return changelogDecoder({ columns: whole.columns, ignoresErrors, nextRecord }, target);
    },
  };
};
