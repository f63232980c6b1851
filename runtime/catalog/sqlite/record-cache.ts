import type { CatalogDatabase } from "./database.ts";

/** The parsed `json` of a table's rows, by id. Definitions and plans are large, and are read at every step. */
export class RecordCache<T> {
  readonly #records = new Map<string, T>();
  /** A transaction reads what it has just written again and again. This holds whether or not that is rolled back. */
  #lastParsed: { readonly json: string; readonly record: T } | undefined;

  constructor(
    private readonly database: CatalogDatabase,
    private readonly table: "objects" | "jobs",
  ) {}

  get(id: string): T | undefined {
    const known = this.#records.get(id);
    if (known) return known;
    const [row] = this.database.all<{ json: string }>(`SELECT json FROM ${this.table} WHERE id = ?`, id);
    if (!row) return undefined;
    if (this.#lastParsed?.json !== row.json) this.#lastParsed = { ...row, record: this.database.parse<T>(row.json) };
    const { record } = this.#lastParsed;
    // What a transaction has written may yet be rolled back.
    if (!this.database.isInTransaction) this.#records.set(id, record);
    return record;
  }

  /** This must be called before the row is written or removed. */
  forget(id: string): void {
    this.database.invalidate(() => this.#records.delete(id));
  }
}
