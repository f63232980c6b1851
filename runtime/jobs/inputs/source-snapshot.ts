import type { Field } from "../../../core/types/sql-type.ts";
import { firstObstacle, isReplica, type Obstacles, obstaclesOf } from "../../catalog/jobs/replicas.ts";
import type { Position } from "../../connectors/connector/source.ts";
import type { Services } from "../../services/services.ts";
import { type TableState, tableStateAt } from "./table-input.ts";

interface PinnedTable extends TableState {
  /** The last commit that had changed the table. */
  readonly version: number;
  readonly obstacles: Obstacles;
}

/** One state of some sources, for several readers to share. The first to read a source fixes its state for the rest. */
export class SourceSnapshot implements Disposable {
  /** By relation id, how far its first reader came. */
  readonly positions = new Map<string, ReadonlyMap<string, Position>>();
  readonly #tables = new Map<string, PinnedTable>();
  readonly #pins = new DisposableStack();

  constructor(private readonly services: Services) {}

  table(id: string): PinnedTable {
    const { catalog, storage } = this.services;
    return this.#tables.getOrInsertComputed(id, () => {
      this.#pins.use(storage.pin(id));
      const [version, obstacles] = [catalog.segments.version(id), obstaclesOf(catalog, id)];
      return { ...tableStateAt(catalog, id, catalog.lastCommit), version, obstacles };
    });
  }

  /** The tables on a slot change together, so those among these are fixed at one commit, and not by their first readers. */
  fixReplicas(ids: readonly string[]): void {
    for (const id of ids) if (isReplica(this.services.catalog.objects.byId(id))) this.table(id);
  }

  /** Returns what makes it forget the sources that are fixed from now on. */
  savepoint(): () => void {
    const before = [this.#tables, this.positions].map((fixed) => [fixed, new Set(fixed.keys())] as const);
    return () => {
      for (const [fixed, kept] of before) for (const id of fixed.keys()) if (!kept.has(id)) fixed.delete(id);
    };
  }

  /** Fixes these tables, and throws if the columns that are read of one are not current. */
  requireCurrent(ids: readonly string[], columnsRead: (id: string) => readonly Field[]): void {
    const obstacle = ids.map((id) => firstObstacle(this.table(id).obstacles, () => columnsRead(id))).find(Boolean);
    if (obstacle) throw obstacle;
  }

  [Symbol.dispose](): void {
    this.#pins.dispose();
  }
}
