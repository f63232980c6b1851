import type { PathRules } from "../connectors/connector.ts";
import type { UserFunctions } from "../functions/user-functions.ts";
import type { Lane } from "../workers/lane.ts";
import type { Clock } from "./clock.ts";
import type { Disk } from "./disk.ts";

/** All that the runtime has of the world, on any thread. */
export interface Machine {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly paths: PathRules;
  readonly functions?: UserFunctions;
  /** A thread that a worker can have read ahead for it, if there is a core to spare. */
  readonly sideLane?: Lane;
}
