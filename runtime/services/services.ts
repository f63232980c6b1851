import type { Job } from "../catalog/jobs/job.ts";
import type { Scheduler } from "../options/schedule.ts";
import type { Log } from "../system/log.ts";
import type { Host, RemoteEngine } from "./remote-engine.ts";
import type { Storage } from "./storage.ts";
import type { Workers } from "./workers.ts";

/** The parts of a running engine that jobs and statements share. All of it lives on the main thread. */
export interface Services<Controller = unknown> extends Host {
  readonly storage: Storage;
  readonly workers: Workers;
  readonly remote: RemoteEngine<Controller>;
  readonly log: Log;
  /** Set if FULL tables are to be made without DuckDB, whose start takes longer than a few rows do. */
  readonly avoidsDuckDb?: boolean;
  /** If there is one, FULL tables get their ticks from it alone. */
  readonly scheduler: Scheduler | undefined;
  /**
   * Set if the migration has yet to reach some source. It converts the job's positions in any that has come back since,
   * and returns whether it has changed one.
   */
  readonly migratePositions?: (job: Job) => Promise<boolean>;
}
