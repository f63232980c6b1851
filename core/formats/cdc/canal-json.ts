/** The `canal-json` format: `{"type": "INSERT" | "UPDATE" | "DELETE", "data": [row…], "old": [changed columns…]}`. */
import { INT } from "../../types/sql-type.ts";
import type { FormatDefinition } from "../format/format.ts";
import type { Envelopes } from "../json/encoder.ts";
import { Action, Rule, Style } from "./envelope.ts";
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

const ACTIONS = new Map([
  ["INSERT", Action.Insert],
  ["INIT", Action.Insert],
  ["UPDATE", Action.Update],
  ["DELETE", Action.Delete],
]);

export const canalJson: FormatDefinition = jsonChanges(ENVELOPES, METADATA, (options) => {
  const filters = ["database", "table"].flatMap((member) => {
    const pattern = options.pattern(`${member}.include`);
    return pattern ? new Rule([member], (name) => (pattern.matches(name) ? Action.Pass : Action.Skip)) : [];
  });
  const rules = [
    ...filters,
    new Rule(["type"], (type) => (type === "TRUNCATE" ? undefined : Action.Pass)),
    new Rule(["isDdl"], (isDdl) => (isDdl === "true" ? Action.Skip : Action.Pass)),
    new Rule(["type"], (type) => (ROWLESS.includes(type) ? Action.Skip : ACTIONS.get(type))),
  ];
  return { style: Style.RowList, rules, knownTypes: "INSERT, UPDATE and DELETE" };
});
