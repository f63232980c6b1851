/** The syntax tree of the statements about users and what they may do. */
import type { Identifier, Located, Name } from "./expression.ts";

export const ROLES = ["admin", "writer", "reader"] as const;
export type Role = (typeof ROLES)[number];

/** CREATE is a database's alone, and OWNERSHIP an object's. On a function, SELECT is spelt EXECUTE. */
export const PRIVILEGES = ["SELECT", "INSERT", "UPDATE", "DELETE", "CREATE", "OWNERSHIP"] as const;
export type Privilege = (typeof PRIVILEGES)[number];

export type AccessStatement = CreateUser | AlterUser | DropUser | Grant | ShowUsers | ShowGrants;

export interface CreateUser extends Located {
  readonly kind: "createUser";
  readonly user: Identifier;
  readonly ifNotExists: boolean;
  readonly role: Role;
}

export interface AlterUser extends Located {
  readonly kind: "alterUser";
  readonly user: Identifier;
  readonly change: { readonly kind: "setRole"; readonly role: Role } | { readonly kind: "resetToken" };
}

export interface DropUser extends Located {
  readonly kind: "dropUser";
  readonly user: Identifier;
  readonly ifExists: boolean;
}

export interface Grant extends Located {
  readonly kind: "grant" | "revoke";
  readonly privileges: readonly Privilege[] | "ALL";
  /** `table` covers views and materialized tables. */
  readonly object: "database" | "table" | "function";
  readonly name: Name;
  readonly users: readonly Identifier[];
}

export interface ShowUsers extends Located {
  readonly kind: "showUsers";
  /** SHOW CURRENT USER. */
  readonly current: boolean;
}

export interface ShowGrants extends Located {
  readonly kind: "showGrants";
  readonly user: Identifier | null;
}
