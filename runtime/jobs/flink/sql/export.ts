/** Materialized tables as scripts for Flink's SQL client, with nothing of mtbin in them. */

import { quoteString } from "../../../../core/sql/print/text.ts";
import { withoutSecrets } from "../../../execution/planning/secrets.ts";
import type { Host, Version } from "../../../services/remote-engine.ts";
import { currentScript } from "./script.ts";

/** The script leaves the session as it found it, so that any scripts can follow each other. */
export function exportScript(host: Host, version: Version): string {
  const { settings, objects, insert } = currentScript(host, version, { spell: withoutSecrets, isExport: true });
  // What reads a FULL table must not start before that has been written.
  const all = Object.entries({
    ...settings,
    ...(version.table.materialization.mode === "FULL" && { "table.dml-sync": "true" }),
  });
  const statements = [
    ...all.map(([key, value]) => `SET ${quoteString(key)} = ${quoteString(value)}`),
    ...objects.map(({ create }) => create),
    insert,
    ...objects.toReversed().map(({ kind, name }) => `DROP ${kind} ${name}`),
    ...all.map(([key]) => `RESET ${quoteString(key)}`),
  ];
  return statements.map((statement) => `${statement};\n`).join("");
}
