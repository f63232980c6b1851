import type { UserFunctions } from "../functions/user-functions.ts";
import { History } from "./jobs/history.ts";
import { Jobs } from "./jobs/jobs.ts";
import { Objects } from "./objects/objects.ts";
import { Leases } from "./segments/leases.ts";
import { Segments } from "./segments/segments.ts";
import { CatalogDatabase } from "./sqlite/database.ts";
import { Identity } from "./sqlite/identity.ts";
import { Users } from "./users.ts";

/** Everything that SQLite holds. It is read at any time, on the main thread, and written inside `commit`. */
export class Catalog extends CatalogDatabase {
  readonly objects = new Objects(this);
  readonly segments = new Segments(this);
  readonly leases = new Leases(this);
  readonly jobs = new Jobs(this);
  readonly history = new History(this);
  readonly identity = new Identity(this);
  readonly users = new Users(this);
  /** The functions are not stored, because they come with the process. */
  functions?: UserFunctions;
}
