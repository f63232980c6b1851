import type { PathRules } from "../connectors/connector/connector.ts";
import type { UserFunctions } from "../functions/user-functions.ts";
import type { Worker } from "../workers/worker.ts";
import type { Clock } from "./clock.ts";
import type { Disk } from "./disk.ts";

/** All that the runtime has of the world, on any thread. */
export interface Machine {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly paths: PathRules;
  readonly functions?: UserFunctions;
  /** On a worker: the threads that may decode and encode for it. */
  readonly sideWorkers?: readonly Worker[];
}
