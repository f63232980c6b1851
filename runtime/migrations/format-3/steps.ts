import { CHECKSUMS_TABLE } from "../../catalog/sqlite/checksums.ts";
import { FOLLOW_UPS_TABLE, type FollowUp } from "../frame/follow-up.ts";
import type { Step } from "../frame/step.ts";
import { ADD_BLOCK_CHECKSUMS, findLongSegments } from "./block-checksums.ts";
import { DIGEST_FILES, findReadFiles } from "./file-digests.ts";
import { FILE_POSITIONS, FOLLOW_FILES } from "./file-positions.ts";
import { FILE_WRITERS } from "./file-writers.ts";
import { DIGEST_FUNCTIONS, findCallers } from "./functions-digests.ts";
import { addIdentity } from "./identity.ts";
import { groupProgress } from "./job-progress.ts";
import { REBUILD_OUTDATED_PLAN } from "./outdated-plans.ts";
import { DROP_COPIED_STATE, lowerPlans } from "./physical-plans.ts";
import { CLAIM_PUBLISHED_FILES, findPublishers } from "./published-files.ts";
import { moveSkipSamples, SKIPPED_RECORDS } from "./skipped-records.ts";
import { STATE_PARTS } from "./state-parts.ts";
import { upgradeTimePlans } from "./time-plans.ts";

/** Each step sees the records as those before it have left them. */
export const FORMAT_3: readonly Step[] = [
  CHECKSUMS_TABLE,
  FOLLOW_UPS_TABLE,
  addIdentity,
  findPublishers,
  // A key that was stored without the digest of its rows matches any rows.
  "ALTER TABLE receipts ADD COLUMN digest TEXT",
  "UPDATE jobs SET json = json_set(json, '$.program.lossyValues', 'error')",
  // No inputs have this fingerprint, so a job that has failed tries once more.
  `UPDATE job_progress SET progress = json_set(progress, '$.failedOn', '')
   WHERE id IN (SELECT id FROM jobs WHERE error IS NOT NULL AND json ->> '$.program.engine' IS NULL)`,
  FILE_POSITIONS,
  findReadFiles,
  FOLLOW_FILES,
  findLongSegments,
  findCallers,
  "ALTER TABLE holds RENAME TO retention_leases",
  upgradeTimePlans,
  FILE_WRITERS,
  STATE_PARTS,
  lowerPlans,
  groupProgress,
  "ALTER TABLE segments ADD COLUMN kept_by TEXT",
  "CREATE INDEX removed_segments ON segments (owner, added_by, added_at) WHERE removed_at IS NOT NULL",
  "ALTER TABLE definitions ADD COLUMN rolled_back_to INTEGER",
  "ALTER TABLE objects ADD COLUMN note TEXT",
  SKIPPED_RECORDS,
  moveSkipSamples,
  // This setting had no effect, and took any value.
  `UPDATE objects SET json = json_remove(json, '$.materialization.settings."parallelism.default"')
   WHERE json ->> '$.materialization.settings."parallelism.default"' IS NOT NULL`,
];

/** They run in this order. A rebuild comes last, as it asks the converted positions whether input has been lost. */
export const FORMAT_3_FOLLOW_UPS: readonly FollowUp[] = [
  DROP_COPIED_STATE,
  CLAIM_PUBLISHED_FILES,
  ADD_BLOCK_CHECKSUMS,
  DIGEST_FILES,
  DIGEST_FUNCTIONS,
  REBUILD_OUTDATED_PLAN,
];
