import type { Catalog } from "../catalog/catalog.ts";
import type { Scheduler } from "../options/schedule.ts";
import type { Log } from "../system/log.ts";
import type { Machine } from "../system/machine.ts";
import type { Storage } from "./storage.ts";
import type { Workers } from "./workers.ts";

/** The parts of a running engine that jobs and statements share. All of it lives on the main thread. */
export interface Services {
  readonly machine: Machine;
  readonly catalog: Catalog;
  readonly storage: Storage;
  readonly workers: Workers;
  readonly log: Log;
  /** If there is one, FULL tables get their ticks from it alone. */
  readonly scheduler: Scheduler | undefined;
}
