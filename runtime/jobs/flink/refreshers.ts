import type { Job } from "../../catalog/job.ts";
import type { RefresherKind } from "../refresher/refresher.ts";
import { BatchRefresher } from "./batch.ts";
import { isLeaver } from "./handover.ts";
import { LeavingRefresher } from "./leaving.ts";
import { StreamingRefresher } from "./streaming.ts";

/** For a job whose program has Flink as its engine. */
export function flinkRefresherOf(job: Job): RefresherKind {
  return isLeaver(job) ? LeavingRefresher : job.mode === "FULL" ? BatchRefresher : StreamingRefresher;
}
