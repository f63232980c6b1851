/** The `maxwell-json` format: `{"type": "insert" | "update" | "delete", "data": row, "old": changed columns}`. */

import type { FormatDefinition } from "../format/format.ts";
import type { Envelopes } from "../json/encoder.ts";
import { Action, Rule, Style } from "./envelope.ts";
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

const ACTIONS = new Map([
  ["insert", Action.Insert],
  ["bootstrap-insert", Action.Insert],
  ["update", Action.Update],
  ["delete", Action.Delete],
]);

export const maxwellJson: FormatDefinition = jsonChanges(ENVELOPES, METADATA, () => ({
  style: Style.OneRow,
  rules: [new Rule(["type"], (type) => (ROWLESS.test(type) ? Action.Skip : ACTIONS.get(type)))],
  knownTypes: "insert, update and delete",
}));
