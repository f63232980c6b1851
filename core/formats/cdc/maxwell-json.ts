/** The `maxwell-json` format: `{"type": "insert" | "update" | "delete", "data": row, "old": changed columns}`. */

import type { FormatDefinition } from "../format/format.ts";
import type { Envelopes } from "../json/encoder.ts";
import { asObject, memberOf, textOf } from "../json/values.ts";
import { Change } from "../rows/table.ts";
import { unknownOperation, withOldValues } from "./changelog.ts";
import { type EnvelopeMetadata, listAt, originAt, secondsAt } from "./envelope-metadata.ts";
import { jsonChanges } from "./json-changes.ts";

/** The ends of a table's first load, heartbeats and DDL. */
const ROWLESS = /^(?:bootstrap-(?:start|complete)|heartbeat|(?:table|database)-(?:create|alter|drop))$/;

const ENVELOPES: Envelopes = { insert: ['{"data":', ',"type":"insert"}'], delete: ['{"data":', ',"type":"delete"}'] };

const METADATA: EnvelopeMetadata = {
  database: originAt("database"),
  table: originAt("table"),
  "primary-key-columns": listAt("primary_key_columns"),
  "ingestion-timestamp": secondsAt("ts"),
};

export const maxwellJson: FormatDefinition = jsonChanges(ENVELOPES, METADATA, () => (message, read) => {
  const type = textOf(memberOf(message, "type")) ?? "";
  if (ROWLESS.test(type)) return [];
  if (!["insert", "bootstrap-insert", "update", "delete"].includes(type)) {
    throw unknownOperation(message, "type", "insert, update and delete");
  }
  const data = asObject(message.members.get("data"), '"data"', message.offset);
  const changed = read(data, type === "delete" ? Change.Delete : Change.Insert);
  if (type !== "update") return changed;
  return [...read(withOldValues(data, memberOf(message, "old")), Change.UpdateBefore), ...changed];
});
