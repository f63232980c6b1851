/**
 * One client's place in the changelogs of some stored tables. Nothing is queued for it: it pins the tables at its position,
 * and reads on when the client is ready. If the pins come to cost too much disk, it is ended.
 */
import { pastLimit } from "../../core/limits.ts";
import { type CatalogObject, isStored, type StoredTable } from "../catalog/objects/definitions.ts";
import { toJson } from "../catalog/sqlite/plain-json.ts";
import { Alarm } from "../system/alarm.ts";
import { LIMITS } from "../system/limits.ts";
import { Pace } from "../system/pace.ts";
import type { Services } from "./services.ts";

/** All that a reader of a table's changes relies on. Empty if there is no such stored table. */
export function shapeOf(table: CatalogObject | undefined): string {
  if (!table || !isStored(table)) return "";
  const { fields, key, changes, retiredColumns } = table.layout;
  return toJson([fields, key, changes, retiredColumns, table.schema.primaryKey?.columns]);
}

export class ChangelogCursor implements Disposable {
  /** Aborted, with the reason, when it must end. By then it has let go of `resources`, even if its client is stalled. */
  readonly signal: AbortSignal;
  readonly resources = new DisposableStack();
  /** The first of its tables to be dropped or to change its shape. It must read no further then. */
  redefined: StoredTable | undefined;
  readonly #ending = new AbortController();
  readonly #alarm: Alarm;
  readonly #pace = new Pace();
  /** For waking with nothing to read, which must not delay the next change. */
  readonly #idlePace = new Pace();
  #pins: Disposable[] = [];
  #position = 0;
  #cancelCheck = (): void => {};

  constructor(
    private readonly services: Services,
    private readonly tables: readonly StoredTable[],
    position: number,
    signals: readonly AbortSignal[],
  ) {
    const { catalog, machine } = services;
    this.signal = AbortSignal.any([this.#ending.signal, ...signals]);
    this.signal.throwIfAborted();
    this.#alarm = new Alarm(machine.clock);
    const shapes = tables.map(shapeOf);
    const isRedefined = (table: StoredTable, index: number): boolean => {
      const current = catalog.objects.byId(table.id);
      return current !== table && shapeOf(current) !== shapes[index];
    };
    let seenAt = catalog.lastCommit;
    const look = (): void => {
      if (tables.some(({ id }) => catalog.segments.version(id) > seenAt)) this.#pace.arrived();
      seenAt = catalog.lastCommit;
      this.redefined ??= tables.find(isRedefined);
      this.wake();
    };
    this.resources.use(catalog.onCommit(look));
    this.signal.addEventListener("abort", () => this.resources.dispose());
    this.resources.defer(() => {
      this.#cancelCheck();
      for (const pin of this.#pins) pin[Symbol.dispose]();
      this.wake();
    });
    this.moveTo(position);
    this.#checkCostLater(false);
    look();
  }

  get position(): number {
    return this.#position;
  }

  get isCaughtUp(): boolean {
    const { segments } = this.services.catalog;
    return !this.redefined && this.tables.every(({ id }) => segments.version(id) <= this.#position);
  }

  /** The commit to read up to next. */
  get target(): number {
    const { leases, lastCommit } = this.services.catalog;
    return Math.min(lastCommit, ...this.tables.map(({ id }) => leases.endOfStride(id, this.#position) ?? lastCommit));
  }

  moveTo(position: number): void {
    this.signal.throwIfAborted();
    const old = this.#pins;
    this.#pins = this.tables.map(({ id }) => this.services.storage.pin(id, position));
    this.#position = position;
    for (const pin of old) pin[Symbol.dispose]();
  }

  wake(): void {
    this.#alarm.ring();
  }

  /** Until the next commit to any table, or that time. However many commits there are, it wakes no more often than a job. */
  async sleepUntil(timeMs: number): Promise<void> {
    const { clock } = this.services.machine;
    this.#pace.end();
    const pace = (): Pace => (this.isCaughtUp ? this.#idlePace : this.#pace);
    let untilMs: number | undefined = timeMs;
    while (untilMs !== undefined) {
      await this.#alarm.sleepUntil(untilMs);
      untilMs = this.signal.aborted ? undefined : pace().waitUntilMs(clock.nowMs());
    }
    this.signal.throwIfAborted();
    pace().begin(clock.nowMs());
  }

  /** A task's batches. When the cursor is ended the task stops, read or not, and they fail for that reason. */
  async *guarded<T>(batches: AsyncGenerator<T>): AsyncGenerator<T> {
    const stop = (): void => void batches.return(undefined).catch(() => {});
    this.signal.throwIfAborted();
    this.signal.addEventListener("abort", stop);
    try {
      yield* batches;
    } catch (error) {
      if (!this.signal.aborted) throw error;
    } finally {
      this.signal.removeEventListener("abort", stop);
    }
    this.signal.throwIfAborted();
  }

  [Symbol.dispose](): void {
    this.#ending.abort();
  }

  /** One large commit may be too costly for a moment, so it takes two checks in a row. */
  #checkCostLater(wasCostly: boolean): void {
    const { catalog, machine } = this.services;
    this.#cancelCheck = machine.clock.after(LIMITS.leaseCheckMs, () => {
      const costly = this.tables.find(({ id }) => catalog.leases.affordablePin(id, this.#position) > this.#position);
      if (!costly || !wasCostly) return this.#checkCostLater(costly !== undefined);
      this.#ending.abort(
        pastLimit("changelog-size", `The client has fallen too far behind the changes of '${costly.name[2]}'`),
      );
    });
  }
}
