/** Keeps an outside scheduler told of the schedules that the catalog holds. */
import { messageOf } from "../../../core/errors.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { fullName, isMaterialized } from "../../catalog/objects/definitions.ts";
import { type Scheduler, scheduleOf, type TableSchedule } from "../../options/schedule.ts";
import type { Log } from "../../system/log.ts";

interface Told {
  readonly schedule: TableSchedule;
  readonly isSuspended: boolean;
}

export class OutsideScheduler {
  /** By table id. */
  readonly #told = new Map<string, Told>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly catalog: Catalog,
    private readonly log: Log,
  ) {}

  /** A call that fails is made again at the next review, but for a delete, whose schedule may be gone already. */
  async review(): Promise<void> {
    const wanted = this.#wanted();
    for (const [id, { schedule }] of this.#told) {
      if (Bun.deepEquals(schedule, wanted.get(id)?.schedule)) continue;
      this.#told.delete(id);
      await this.#tell("delete", schedule);
    }
    for (const [id, now] of wanted) {
      const { schedule, isSuspended } = now;
      if (!this.#told.has(id) && (await this.#tell("create", schedule))) {
        this.#told.set(id, { schedule, isSuspended: false });
      }
      const isBehind = this.#told.get(id)?.isSuspended === !isSuspended;
      if (isBehind && (await this.#tell(isSuspended ? "suspend" : "resume", schedule))) this.#told.set(id, now);
    }
  }

  #wanted(): Map<string, Told> {
    const { objects, jobs } = this.catalog;
    const tables = objects.all().filter(isMaterialized);
    return new Map(
      tables
        .filter(({ materialization }) => materialization.mode === "FULL")
        .map((table) => {
          const { cron, timeZone } = scheduleOf(table);
          const isSuspended = jobs.refreshing(table.id)[0]?.status === "SUSPENDED";
          return [table.id, { schedule: { id: table.id, table: fullName(table.name), cron, timeZone }, isSuspended }];
        }),
    );
  }

  async #tell(action: keyof Scheduler, schedule: TableSchedule): Promise<boolean> {
    try {
      await this.scheduler[action](schedule);
      return true;
    } catch (error) {
      this.log("error", `The scheduler could not ${action} the schedule of ${schedule.table}: ${messageOf(error)}`);
      return false;
    }
  }
}
