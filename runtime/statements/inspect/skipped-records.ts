import { isInsert } from "../../catalog/jobs/job.ts";
import { type KeptRecord, keptOf } from "../../catalog/jobs/skipped-records.ts";
import { maySeeInput, WITHHELD } from "../context/causes.ts";
import type { EngineParts } from "../context/context.ts";

/**
 * Those that the table's present version has left out, or the INSERT jobs that write it, the oldest first. A record is its
 * source's data, so a caller who may not read that learns only that there was one.
 */
export function skippedRecordsOf(parts: EngineParts, tableId: string): KeptRecord[] {
  const { jobs, skipped } = parts.catalog;
  const writers = [...jobs.refreshing(tableId).slice(0, 1), ...jobs.writing(tableId).filter(isInsert)];
  const records = writers.flatMap(({ id }) => skipped.of(id)).sort((a, b) => a.skippedMs - b.skippedMs);
  const isOpen = new Map<string, boolean>();
  return keptOf(records).map((record) =>
    isOpen.getOrInsertComputed(record.sourceIds.join(), () => maySeeInput(parts, tableId, record.sourceIds))
      ? record
      : { ...record, place: WITHHELD, cause: WITHHELD, text: null },
  );
}
