import type { Job } from "../../catalog/job.ts";
import type { RefresherKind } from "../refresher/refresher.ts";
import { isLeaver } from "../transitions/handover.ts";
import { BatchRefresher } from "./drivers/batch.ts";
import { LeavingRefresher } from "./drivers/leaving.ts";
import { StreamingRefresher } from "./drivers/streaming.ts";

/** For a job whose program has Flink as its engine. */
export function flinkRefresherOf(job: Job): RefresherKind {
  return isLeaver(job) ? LeavingRefresher : job.mode === "FULL" ? BatchRefresher : StreamingRefresher;
}
