/** Who this data directory is, and the ids of the starts under which it has written files. */
import type { DirectoryIdentity } from "../../storage/directory/identity.ts";
import type { CatalogDatabase } from "./database.ts";

export const IDENTITY_QUERY = "SELECT directory_id AS directoryId, generation FROM identity";

/** A file whose removal a power cut has undone is known again for so many starts. */
const KEPT_STARTS = 100;

export class Identity {
  constructor(private readonly database: CatalogDatabase) {}

  get(): DirectoryIdentity {
    return this.database.recall<DirectoryIdentity>(IDENTITY_QUERY)[0];
  }

  /** The oldest start comes first. */
  startIds(): string[] {
    return this.database.all<{ id: string }>("SELECT id FROM starts ORDER BY rowid").map(({ id }) => id);
  }

  /** Forgets the old starts, except those that wrote files which are still there. */
  addStart(id: string, inUse: ReadonlySet<string | undefined>): void {
    for (const old of this.startIds().slice(0, -KEPT_STARTS)) {
      if (!inUse.has(old)) this.database.run("DELETE FROM starts WHERE id = ?", old);
    }
    this.database.run("INSERT INTO starts VALUES (?)", id);
  }
}
