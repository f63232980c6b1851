/** Catalogs, databases, and the tables and views in them. */

import { UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { CatalogDatabase } from "../sqlite/database.ts";
import { toJson } from "../sqlite/plain-json.ts";
import { RecordCache } from "../sqlite/record-cache.ts";
import { type CatalogObject, isMaterialized, type MaterializedTable, type Namespace } from "./definitions.ts";
import { SAMPLE_CATALOG, SAMPLE_DATABASE, SAMPLE_NAMESPACE, SAMPLE_TABLES } from "./samples.ts";

export class Objects {
  readonly #cache: RecordCache<CatalogObject>;
  #creator: string | null = null;

  constructor(private readonly database: CatalogDatabase) {
    this.#cache = new RecordCache(database, "objects");
  }

  catalogNames(): string[] {
    return this.#names("SELECT name FROM catalogs ORDER BY name");
  }

  catalog(name: string): Namespace | undefined {
    if (name === SAMPLE_CATALOG) return SAMPLE_NAMESPACE;
    return this.#records<Namespace>("SELECT json FROM catalogs WHERE name = ?", name)[0];
  }

  putCatalog(name: string, catalog: Namespace): void {
    checkWritable(name);
    this.database.run(
      "INSERT INTO catalogs VALUES (?1, ?2) ON CONFLICT DO UPDATE SET json = ?2",
      name,
      toJson(catalog),
    );
  }

  removeCatalog(name: string): void {
    checkWritable(name);
    this.database.run("DELETE FROM databases WHERE catalog = ?", name);
    this.database.run("DELETE FROM catalogs WHERE name = ?", name);
  }

  databaseNames(catalog: string): string[] {
    if (catalog === SAMPLE_CATALOG) return [SAMPLE_DATABASE];
    return this.#names("SELECT name FROM databases WHERE catalog = ? ORDER BY name", catalog);
  }

  namespace(catalog: string, database: string): Namespace | undefined {
    if (catalog === SAMPLE_CATALOG) return database === SAMPLE_DATABASE ? { options: {} } : undefined;
    return this.#records<Namespace>("SELECT json FROM databases WHERE catalog = ? AND name = ?", catalog, database)[0];
  }

  putDatabase(catalog: string, name: string, database: Namespace): void {
    checkWritable(catalog);
    const sql = "INSERT INTO databases VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET json = ?3";
    this.database.run(sql, catalog, name, toJson(database));
  }

  removeDatabase(catalog: string, name: string): void {
    this.database.run("DELETE FROM databases WHERE catalog = ? AND name = ?", catalog, name);
  }

  find(name: QualifiedName): CatalogObject | undefined {
    if (name[0] === SAMPLE_CATALOG) return SAMPLE_TABLES.find((table) => Bun.deepEquals(table.name, name));
    return this.#objects("catalog = ? AND database = ? AND name = ?", ...name)[0];
  }

  byId(id: string): CatalogObject | undefined {
    return this.#cache.get(id) ?? SAMPLE_TABLES.find((table) => table.id === id);
  }

  inDatabase(catalog: string, database: string): CatalogObject[] {
    if (catalog === SAMPLE_CATALOG) return SAMPLE_TABLES.filter(({ name }) => name[1] === database);
    return this.#objects("catalog = ? AND database = ?", catalog, database);
  }

  all(): CatalogObject[] {
    return this.#objects("TRUE");
  }

  /** The tables and views whose queries name the object. */
  dependantsOf(id: string): CatalogObject[] {
    return this.all().filter(({ dependencies }) => dependencies.includes(id));
  }

  /** The materialized tables with FRESHNESS = DOWNSTREAM. */
  followingConsumers(): MaterializedTable[] {
    return this.all()
      .filter(isMaterialized)
      .filter(({ materialization }) => materialization.followsConsumers);
  }

  /** An object with no owner belongs to the admins alone. */
  ownerOf(id: string): string | null {
    return this.database.all<{ owner: string | null }>("SELECT owner FROM objects WHERE id = ?", id)[0]?.owner ?? null;
  }

  /** What a client has left with the object. It lasts through all the object's versions. */
  noteOf(id: string): string | null {
    return this.database.all<{ note: string | null }>("SELECT note FROM objects WHERE id = ?", id)[0]?.note ?? null;
  }

  putNote(id: string, note: string): void {
    this.database.run("UPDATE objects SET note = ? WHERE id = ?", note, id);
  }

  /** What is first recorded during `work` belongs to the user, by the same commit. Only one may run at a time. */
  async createdBy<T>(user: string | null, work: () => Promise<T>): Promise<T> {
    this.#creator = user;
    try {
      return await work();
    } finally {
      this.#creator = null;
    }
  }

  put(object: CatalogObject): void {
    this.#cache.forget(object.id);
    checkWritable(SAMPLE_TABLES.some(({ id }) => id === object.id) ? SAMPLE_CATALOG : object.name[0]);
    this.database.run(
      `INSERT INTO objects (id, catalog, database, name, json, owner) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
       ON CONFLICT (id) DO UPDATE SET catalog = ?2, database = ?3, name = ?4, json = ?5`,
      ...[object.id, ...object.name, toJson(object), this.#creator],
    );
  }

  remove(id: string): void {
    this.#cache.forget(id);
    if (SAMPLE_TABLES.some((table) => table.id === id)) checkWritable(SAMPLE_CATALOG);
    this.database.run("DELETE FROM objects WHERE id = ?", id);
  }

  #objects(condition: string, ...parameters: string[]): CatalogObject[] {
    const sql = `SELECT id FROM objects WHERE ${condition} ORDER BY catalog, database, name`;
    return this.database.recall<{ id: string }>(sql, ...parameters).flatMap(({ id }) => this.byId(id) ?? []);
  }

  #records<T>(sql: string, ...parameters: string[]): T[] {
    return this.database.all<{ json: string }>(sql, ...parameters).map((row) => this.database.parse<T>(row.json));
  }

  #names(sql: string, ...parameters: string[]): string[] {
    return this.database.all<{ name: string }>(sql, ...parameters).map((row) => row.name);
  }
}

function checkWritable(catalog: string): void {
  if (catalog === SAMPLE_CATALOG) throw new UserError(`The catalog '${catalog}' holds samples, and cannot be changed.`);
}
