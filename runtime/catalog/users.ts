/** Users, the hashes of their tokens, and their grants. A grant goes when its user or what it is on does. */
import type { Privilege, Role } from "../../core/sql/ast/access.ts";
import type { CatalogDatabase } from "./sqlite/database.ts";

export interface User {
  readonly name: string;
  readonly role: Role;
}

/** A table or a view, by its id, or else a database. */
export type Grantable =
  | { readonly objectId: string; readonly catalog?: null; readonly database?: null }
  | { readonly objectId?: null; readonly catalog: string; readonly database: string };

export type GrantRecord = Grantable & { readonly user: string; readonly privilege: Privilege };

export class Users {
  constructor(private readonly database: CatalogDatabase) {}

  all(): User[] {
    return this.database.all("SELECT name, role FROM users ORDER BY name");
  }

  get exist(): boolean {
    return this.database.recall("SELECT 1 FROM users LIMIT 1").length > 0;
  }

  named(name: string): User | undefined {
    return this.database.all<User>("SELECT name, role FROM users WHERE name = ?", name)[0];
  }

  withToken(tokenHash: string): User | undefined {
    return this.database.all<User>("SELECT name, role FROM users WHERE token_hash = ?", tokenHash)[0];
  }

  /** If no hash is given, the user's token stays as it is. */
  put({ name, role }: User, tokenHash?: string): void {
    if (tokenHash === undefined) this.database.run("UPDATE users SET role = ? WHERE name = ?", role, name);
    else {
      const sql = "INSERT INTO users VALUES (?1, ?2, ?3) ON CONFLICT (name) DO UPDATE SET role = ?2, token_hash = ?3";
      this.database.run(sql, name, role, tokenHash);
    }
  }

  remove(name: string): void {
    this.database.run("DELETE FROM users WHERE name = ?", name);
  }

  /** Every grant, including the OWNERSHIP of each object's owner. */
  grants(): GrantRecord[] {
    return this.database.all(
      `SELECT user, privilege, object_id AS objectId, catalog, database FROM grants
       UNION ALL SELECT owner, 'OWNERSHIP', id, NULL, NULL FROM objects WHERE owner IS NOT NULL`,
    );
  }

  /** The privileges that the user has been granted on the object, or on its database. */
  privileges(user: string, objectId: string | null, catalog: string, database: string): Privilege[] {
    const sql = "SELECT privilege FROM grants WHERE user = ? AND (object_id = ? OR catalog = ? AND database = ?)";
    return this.database
      .all<{ privilege: Privilege }>(sql, user, objectId, catalog, database)
      .map((row) => row.privilege);
  }

  grant(grant: GrantRecord): void {
    if (grant.privilege === "OWNERSHIP") {
      this.database.run("UPDATE objects SET owner = ? WHERE id = ?", grant.user, grant.objectId ?? null);
      return;
    }
    this.revoke(grant);
    this.database.run("INSERT INTO grants VALUES (?, ?, ?, ?, ?)", ...rowOf(grant));
  }

  revoke(grant: GrantRecord): void {
    if (grant.privilege === "OWNERSHIP") {
      this.database.run(
        "UPDATE objects SET owner = NULL WHERE owner = ? AND id = ?",
        grant.user,
        grant.objectId ?? null,
      );
      return;
    }
    const sql = "DELETE FROM grants WHERE (user, privilege, object_id, catalog, database) IS (?, ?, ?, ?, ?)";
    this.database.run(sql, ...rowOf(grant));
  }
}

function rowOf({ user, privilege, objectId = null, catalog = null, database = null }: GrantRecord): (string | null)[] {
  return [user, privilege, objectId, catalog, database];
}
