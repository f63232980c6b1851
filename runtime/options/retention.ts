/** How long a stored table keeps its rows. */
import { OptionReader } from "../../core/option-reader.ts";
import type { Plan } from "../../core/plan/nodes/plan.ts";
import { onlyAppends } from "../../core/plan/properties.ts";
import { parseDuration } from "../../core/units.ts";
import type { Table } from "../catalog/objects/definitions.ts";

export const RETENTION_KEY = "retention.time";
const TOPIC_RETENTION_KEY = "kafka.retention.time";

/** Undefined for ever, which Kafka spells -1 and Confluent 0. `plan` is a materialized table's. */
export function retentionMsOf(
  { options, schema, materialization }: Table,
  plan: Plan | undefined,
  reader = new OptionReader(options),
): number | undefined {
  const [own, topics] = [RETENTION_KEY, TOPIC_RETENTION_KEY].map((key) =>
    reader.parsed(key, "a duration such as '7 d'", (text) => (text.trim() === "-1" ? 0 : parseDuration(text))),
  );
  const retentionMs = (own ?? topics) || undefined;
  const isLog = !schema.primaryKey && materialization?.mode !== "FULL" && (!plan || onlyAppends(plan));
  if (retentionMs && !isLog) {
    const key = own === undefined ? TOPIC_RETENTION_KEY : RETENTION_KEY;
    reader.warnings.push(`The option '${key}' has no effect: rows expire only from a table that is append-only.`);
  }
  return isLog ? retentionMs : undefined;
}
