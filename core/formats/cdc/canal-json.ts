/** The `canal-json` format: `{"type": "INSERT" | "UPDATE" | "DELETE", "data": [row…], "old": [changed columns…]}`. */
import { INT } from "../../types/sql-type.ts";
import { DecodeError } from "../format/decoder.ts";
import type { FormatDefinition } from "../format/format.ts";
import type { Envelopes } from "../json/encoder.ts";
import { asObject, memberOf, textOf } from "../json/values.ts";
import { Change } from "../rows/table.ts";
import { unknownOperation, withOldValues } from "./changelog.ts";
import { type EnvelopeMetadata, listAt, mapAt, millisAt, originAt } from "./envelope-metadata.ts";
import { jsonChanges } from "./json-changes.ts";

const ENVELOPES: Envelopes = {
  insert: ['{"data":[', '],"type":"INSERT"}'],
  delete: ['{"data":[', '],"type":"DELETE"}'],
};

/** Statements, the marks of transactions, and heartbeats. TRUNCATE removes rows, so it is not among them. */
const ROWLESS =
  "CREATE ALTER ERASE RENAME CINDEX DINDEX QUERY GTID XACOMMIT XAROLLBACK MHEARTBEAT TIDB_WATERMARK".split(" ");

const METADATA: EnvelopeMetadata = {
  database: originAt("database"),
  table: originAt("table"),
  "sql-type": mapAt(INT, "sqlType"),
  "pk-names": listAt("pkNames"),
  "ingestion-timestamp": millisAt("ts"),
  "event-timestamp": millisAt("es"),
};

export const canalJson: FormatDefinition = jsonChanges(ENVELOPES, METADATA, (options) => {
  const filters = ["database", "table"].map((member) => ({ member, pattern: options.pattern(`${member}.include`) }));
  return (message, read) => {
    const member = (name: string): string => textOf(memberOf(message, name)) ?? "";
    if (filters.some((filter) => filter.pattern && !filter.pattern.matches(member(filter.member)))) return [];
    const type = member("type");
    if (ROWLESS.includes(type) || (member("isDdl") === "true" && type !== "TRUNCATE")) return [];
    if (!["INSERT", "INIT", "UPDATE", "DELETE"].includes(type)) {
      throw unknownOperation(message, "type", "INSERT, UPDATE and DELETE");
    }
    const [data, old] = [memberOf(message, "data"), memberOf(message, "old")];
    if (data?.kind !== "array") throw new DecodeError('"data" is not an array of rows.', (data ?? message).offset);
    return data.items.flatMap((item, index) => {
      const row = asObject(item, 'a row of "data"', item.offset);
      const changed = read(row, type === "DELETE" ? Change.Delete : Change.Insert);
      if (type !== "UPDATE") return changed;
      const before = withOldValues(row, old?.kind === "array" ? old.items[index] : undefined);
      return [...read(before, Change.UpdateBefore), ...changed];
    });
  };
});
