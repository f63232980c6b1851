import type { Position } from "../../connectors/connector/source.ts";
import type { Services } from "../../services/services.ts";
import { type TableState, tableStateAt } from "./table-input.ts";

interface PinnedTable extends TableState {
  /** The last commit that had changed the table. */
  readonly version: number;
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
      return { ...tableStateAt(catalog, id, catalog.lastCommit), version: catalog.segments.version(id) };
    });
  }

  [Symbol.dispose](): void {
    this.#pins.dispose();
  }
}
