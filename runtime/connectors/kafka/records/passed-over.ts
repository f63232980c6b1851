/** The records of a topic that `scan.skip-failed` has passed over. A digest tells one from its successor in a new topic. */

import type { RecordMark } from "../../../system/errors.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { markOf } from "../../reading/bad-records.ts";
import type { Records } from "../protocol/record-scan.ts";
import { bodyOf } from "./record-rows.ts";

export function recordMark(split: string, records: Records, record: number): RecordMark {
  return markOf(split, records.offsets[record], bodyOf(records, record) ?? new Uint8Array());
}

/** The number of the first such record, or Infinity. */
export function firstPassedOver({ passedOver = [] }: ConnectorTable, split: string, records: Records): number {
  const { offsets } = records;
  let first = Infinity;
  for (const { split: own, offset, digest } of passedOver) {
    if (own !== split || offset < offsets[0] || offset > offsets[offsets.length - 1]) continue;
    const record = offsets.indexOf(offset);
    if (record >= 0 && recordMark(split, records, record).digest === digest) first = Math.min(first, record);
  }
  return first;
}
