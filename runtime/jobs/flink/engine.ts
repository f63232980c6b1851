import type { Job } from "../../catalog/job.ts";
import type { ControllerKind } from "../controller/controller.ts";
import { isLeaver } from "../transitions/handover.ts";
import { BatchController } from "./drivers/batch.ts";
import { LeavingController } from "./drivers/leaving.ts";
import { StreamingController } from "./drivers/streaming.ts";

/** For a job whose program has Flink as its engine. */
export function flinkControllerOf(job: Job): ControllerKind {
  return isLeaver(job) ? LeavingController : job.mode === "FULL" ? BatchController : StreamingController;
}
