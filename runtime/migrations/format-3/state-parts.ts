/** All the parts of a job's state used to be one log, so they had no need to say what they hold. */
import { ONLY_SHARE } from "../../storage/state/checkpoint.ts";

export const STATE_PARTS = `
  ALTER TABLE job_checkpoints ADD COLUMN part_id TEXT NOT NULL DEFAULT '';
  ALTER TABLE job_checkpoints ADD COLUMN json TEXT NOT NULL DEFAULT '';
  UPDATE job_checkpoints SET part_id = id, json = '${JSON.stringify({ share: ONLY_SHARE, contents: { kind: "log" } })}'`;
