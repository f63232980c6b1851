import type { Position } from "../../connectors/connector/source.ts";
import type { Services } from "../../services/services.ts";
import { isLoading } from "./loading.ts";

export interface TableAtCut {
  readonly commitNumber: number;
  /** The last commit before it that changed the table. */
  readonly version: number;
  readonly ended: boolean;
  readonly isAtEnd: boolean;
  readonly isLoading: boolean;
}

/** One state of some sources, for several readers to share. The first to read a source fixes its state for the rest. */
export class Cut implements Disposable {
  /** By relation id, how far its first reader came. */
  readonly positions = new Map<string, ReadonlyMap<string, Position>>();
  readonly #tables = new Map<string, TableAtCut>();
  readonly #pins = new DisposableStack();

  constructor(private readonly services: Services) {}

  table(id: string): TableAtCut {
    const { catalog, storage } = this.services;
    return this.#tables.getOrInsertComputed(id, () => {
      this.#pins.use(storage.pin(id));
      return {
        commitNumber: catalog.lastCommit,
        version: catalog.segments.version(id),
        ended: catalog.jobs.hasCompleted(id),
        isAtEnd: catalog.jobs.isAtEnd(id),
        isLoading: isLoading(catalog.jobs, id),
      };
    });
  }

  [Symbol.dispose](): void {
    this.#pins.dispose();
  }
}
